"""Redraws the pictures of docs/review.md from the example: python Testing/pictures/review_pictures.py

With FIXED MOVING FOLDER, it draws every review mode for those two scans instead. The slice views are drawn by Slicer's
own libraries, and the panel by the test host.
"""

import sys
from pathlib import Path

import numpy as np
from PyQt5 import QtCore, QtGui

ROOT = Path(__file__).resolve().parents[2]
WIDTH, HEIGHT, MM_PER_PIXEL, PANEL_WIDTH = 620, 380, 0.85, 470
TUMOUR = (72, -14, -22)  # RAS


def draw_modes(user, view, centre, path):
    from DensityMatchingLib.scene.review_modes import MODES

    sheet = QtGui.QImage(3 * WIDTH, 3 * HEIGHT, QtGui.QImage.Format_RGB888)
    painter = QtGui.QPainter(sheet)
    painter.setFont(QtGui.QFont("Liberation Sans", 18))
    painter.setPen(QtCore.Qt.white)
    view.logic.ResizeSliceNode(WIDTH, HEIGHT)
    for place, (name, mode) in enumerate(MODES.items()):
        user.click(f"view_{name}")
        view.node.SetFieldOfView(MM_PER_PIXEL * WIDTH, MM_PER_PIXEL * HEIGHT, 1)
        view.node.JumpSliceByCentering(centre[0] - 75, *centre[1:])  # leaves room for the legend
        pixels = view.picture(WIDTH, HEIGHT)
        left, top = place % 3 * WIDTH, place // 3 * HEIGHT
        painter.drawImage(left, top, QtGui.QImage(pixels.data, WIDTH, HEIGHT, pixels.strides[0], sheet.format()))
        painter.drawText(left + 14, top + 28, mode.title)
    painter.end()
    sheet.save(str(path))


def main(fixed=None, moving=None, folder=ROOT / "docs/images"):
    sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]
    import slicer_host

    application = slicer_host.start()
    import slicer

    from slicer_host.binding import slot_errors, unwrapped
    from slicer_host.user import User

    application.qt.setStyle("Fusion")
    application.qt.setFont(QtGui.QFont("Liberation Sans", 10))
    user = User(application, application.open_module("DensityMatching"))
    centre = (0, TUMOUR[1], 0)
    if fixed:
        for side, path in (("moving", moving), ("fixed", fixed)):
            scan, bounds = slicer.modules.volumes.logic().AddArchetypeVolume(path, side, 0), [0.0] * 6
            user.pick(side, scan)
        scan.GetRASBounds(bounds)
        centre = np.reshape(bounds, (3, 2)).mean(axis=1).tolist()
    else:
        user.click("example")
        user.wait()
    user.expand("Review")
    for button in ("apply", "inverse_consistency", "review"):
        user.click(button)
        user.wait()
    if fault := user["apply_status"].text or user["review_status"].text or slot_errors or application.errors:
        raise RuntimeError(fault)
    draw_modes(user, application.views["Green"], centre, Path(folder) / "review_modes.png")
    unwrapped(user["review_findings"]).selectRow(0)
    panel = unwrapped(user.widget.parent)
    panel.resize(PANEL_WIDTH, panel.heightForWidth(PANEL_WIDTH))
    user.look()
    section = next(section for section in user.panel.sections if section.title == "Review")
    unwrapped(section.box).grab().save(str(Path(folder) / "review_panel.png"))
    application.close_module(user.widget)


if __name__ == "__main__":
    main(*sys.argv[1:])
