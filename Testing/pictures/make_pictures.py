"""Makes the icon and the pictures of the docs from the example: python Testing/pictures/make_pictures.py

The slice views are drawn by Slicer's own libraries. The panel is drawn by the test host, whose widgets only resemble
Slicer's.
"""

import sys
from pathlib import Path

import numpy as np
from PyQt5 import QtCore, QtGui

ROOT = Path(__file__).resolve().parents[2]
PICTURES = ROOT / "Resources/Screenshots"
PANEL_WIDTH, VIEW_HEIGHT, MM_PER_PIXEL = 470, 440, 0.68
TUMOUR = (72, -14, -22)  # RAS


def icon():
    """Two lungs in the Jacobian's colours, under a grid that they squeeze."""
    image = QtGui.QImage(128, 128, QtGui.QImage.Format_ARGB32)
    image.fill(0)
    painter = QtGui.QPainter(image)
    painter.setRenderHint(QtGui.QPainter.Antialiasing)
    painter.setPen(QtCore.Qt.NoPen)
    painter.setBrush(QtGui.QColor(30, 38, 54))
    painter.drawRoundedRect(2, 2, 124, 124, 20, 20)
    painter.translate(64, 0)
    for side, colour in ((-1, QtGui.QColor(45, 115, 245)), (1, QtGui.QColor(235, 60, 65))):
        lung = QtGui.QPainterPath(QtCore.QPointF(9 * side, 38))
        lung.cubicTo(9 * side, 8, 53 * side, 34, 52 * side, 108)
        lung.cubicTo(44 * side, 114, 34 * side, 96, 14 * side, 96)
        lung.cubicTo(4 * side, 90, 11 * side, 64, 9 * side, 38)
        shading = QtGui.QLinearGradient(0, 15, 0, 100)
        shading.setColorAt(0, QtGui.QColor(240, 240, 245))
        shading.setColorAt(1, colour)
        painter.fillPath(lung, shading)
        for y in (44, 60, 74, 86):
            line = QtGui.QPainterPath(QtCore.QPointF(4 * side, y))
            line.quadTo(32 * side, y + side * (y - 30) / 5, 57 * side, y + 6)
            painter.strokePath(line, QtGui.QPen(QtGui.QColor(30, 38, 54), 2))
    painter.setPen(QtGui.QPen(QtGui.QColor(240, 240, 245), 6, cap=QtCore.Qt.RoundCap))
    for line in ((0, 15, 0, 44), (0, 44, -13, 54), (0, 44, 13, 54)):
        painter.drawLine(*line)
    painter.end()
    return image


def save_views(application, name, width, to_the_left=0):
    """`to_the_left`, in mm, makes room for a legend."""
    pictures = []
    for view in (application.views["Green"], application.views["Red"]):
        view.logic.ResizeSliceNode(width, VIEW_HEIGHT)
        view.node.SetFieldOfView(MM_PER_PIXEL * width, MM_PER_PIXEL * VIEW_HEIGHT, 1)
        is_axial = view.node.GetOrientation() == "Axial"
        view.node.JumpSliceByCentering(-to_the_left, 0 if is_axial else TUMOUR[1], TUMOUR[2] * is_axial)
        pictures.append(view.picture(width, VIEW_HEIGHT))
    both = np.ascontiguousarray(np.hstack(pictures))
    image = QtGui.QImage(both.data, both.shape[1], both.shape[0], both.strides[0], QtGui.QImage.Format_RGB888)
    image.save(str(PICTURES / f"{name}.png"))


def main():
    sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]
    import slicer_host

    application = slicer_host.start()
    from slicer_host.binding import slot_errors, unwrapped
    from slicer_host.user import User

    PICTURES.mkdir(parents=True, exist_ok=True)
    for folder in (ROOT, ROOT / "DensityMatching"):
        (folder / "Resources/Icons").mkdir(parents=True, exist_ok=True)
        icon().save(str(folder / "Resources/Icons/DensityMatching.png"))

    application.qt.setStyle("Fusion")
    application.qt.setFont(QtGui.QFont("Liberation Sans", 10))
    user = User(application, application.open_module("DensityMatching"))
    user.click("example")
    user.wait()
    user.expand("Compressibility")
    user.choose("segment_behaviour", "Incompressible")
    user.wait()
    save_views(application, "compressibility", 520)
    user.click("apply")
    user.wait()
    if fault := user["apply_status"].text or slot_errors or application.errors:
        raise RuntimeError(fault)
    save_views(application, "jacobian", 800, 105)
    panel = unwrapped(user.widget.parent)
    panel.resize(PANEL_WIDTH, panel.heightForWidth(PANEL_WIDTH))
    user.look()
    panel.grab().save(str(PICTURES / "panel.png"))
    application.close_module(user.widget)


if __name__ == "__main__":
    main()
