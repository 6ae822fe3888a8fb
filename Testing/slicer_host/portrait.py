"""What the scripts in Testing/pictures share."""

import numpy as np
from PyQt5 import QtGui

from . import start
from .binding import slot_errors, unwrapped
from .user import User


def open_module():
    """A user, with a style and a font that are the same on every computer."""
    application = start()
    application.qt.setStyle("Fusion")
    application.qt.setFont(QtGui.QFont("Liberation Sans", 10))
    return User(application, application.open_module("DensityMatching"))


def run(user, *buttons):
    """Press each and wait for its job. A picture must not show a failure."""
    for button in buttons:
        user.click(button)
        user.wait()
        if fault := user[f"{button}_status"].text or slot_errors or user.application.errors:
            raise RuntimeError(fault)


def fitted_panel(user, width):
    panel = unwrapped(user.widget.parent)
    user.look()
    panel.resize(width, panel.heightForWidth(width))
    user.look()
    return panel


def view_pixels(view, centre, width, height, mm_per_pixel):
    """`centre` is in RAS."""
    view.logic.ResizeSliceNode(width, height)
    view.node.SetFieldOfView(mm_per_pixel * width, mm_per_pixel * height, 1)
    view.node.JumpSliceByCentering(*centre)
    return view.picture(width, height)


def as_image(pixels):
    rows = np.ascontiguousarray(pixels)
    return QtGui.QImage(rows.data, rows.shape[1], rows.shape[0], rows.strides[0], QtGui.QImage.Format_RGB888).copy()
