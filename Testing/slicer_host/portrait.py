"""What the scripts in Testing/pictures share."""

import numpy as np
from PyQt5 import QtGui

from . import start
from .application import PANEL_SIZE
from .binding import slot_errors, unwrapped
from .user import User


def open_module():
    application = start()
    return User(application, application.open_module("DensityMatching"))


def run(user, *buttons):
    """Press each and wait for its job. A picture must not show a failure."""
    for button in buttons:
        user.click(button)
        user.wait()
        if fault := user[f"{button}_status"].text or slot_errors or user.application.errors:
            raise RuntimeError(fault)


def set_theme(application, is_dark):
    """The dark colours are those of qSlicerStyle.cxx."""
    palette = application.qt.style().standardPalette()
    if is_dark:
        palette = QtGui.QPalette(QtGui.QColor("#323232"), QtGui.QColor("#323232"))
        palette.setColor(palette.Base, QtGui.QColor("#1e1e1e"))
        palette.setColor(palette.Highlight, QtGui.QColor("#3ca4ff"))
        palette.setColor(palette.Disabled, palette.ButtonText, QtGui.QColor("#b4b4b4"))
    application.qt.setPalette(palette)


def panel_picture(user, tab, height=None):
    """As wide as on a laptop, and cut off at `height` as by Slicer's scroll area."""
    panel, width = unwrapped(user.widget.parent), PANEL_SIZE[0]
    user.panel.tabs.show(tab)
    user.look()
    panel.resize(width, max(panel.heightForWidth(width), height or 0))
    user.look()
    return panel.grab().toImage().copy(0, 0, panel.width(), height or panel.height())


def side_by_side(images, gap=12):
    width, left = sum(image.width() + gap for image in images) - gap, 0
    sheet = QtGui.QImage(width, max(image.height() for image in images), QtGui.QImage.Format_RGB888)
    sheet.fill(QtGui.QColor("white"))
    painter = QtGui.QPainter(sheet)
    for image in images:
        painter.drawImage(left, 0, image)
        left += image.width() + gap
    painter.end()
    return sheet


def view_pixels(view, centre, width, height, mm_per_pixel):
    """`centre` is in RAS."""
    view.logic.ResizeSliceNode(width, height)
    view.node.SetFieldOfView(mm_per_pixel * width, mm_per_pixel * height, 1)
    view.node.JumpSliceByCentering(*centre)
    return view.picture(width, height)


def as_image(pixels):
    rows = np.ascontiguousarray(pixels)
    return QtGui.QImage(rows.data, rows.shape[1], rows.shape[0], rows.strides[0], QtGui.QImage.Format_RGB888).copy()
