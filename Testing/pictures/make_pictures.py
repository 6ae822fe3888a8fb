"""Makes the icon and the pictures of the docs from the example: python Testing/pictures/make_pictures.py

The slice views are drawn by Slicer's own libraries. The panel is drawn by the test host, whose widgets only resemble
Slicer's.
"""

import sys
from pathlib import Path

import numpy as np
import slicer
from PyQt5 import QtCore, QtGui

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]

from slicer_host import portrait  # noqa: E402

PICTURES = ROOT / "Resources/Screenshots"
VIEW_HEIGHT, MM_PER_PIXEL = 440, 0.68
TUMOUR, LUNG_BASE = (72, -14, -22), (-75, -21, -40)  # RAS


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


def save_views(user, name, width, to_the_left=0):
    """Coronal and axial, through the tumour. `to_the_left`, in mm, makes room for a legend."""
    centres = {"Green": (-to_the_left, TUMOUR[1], 0), "Red": (-to_the_left, 0, TUMOUR[2])}
    pictures = [
        portrait.view_pixels(user.application.views[view], centre, width, VIEW_HEIGHT, MM_PER_PIXEL)
        for view, centre in centres.items()
    ]
    portrait.as_image(np.hstack(pictures)).save(str(PICTURES / f"{name}.png"))


def main():
    user = portrait.open_module()
    from DensityMatchingLib.scene import overlay

    for folder in (ROOT, ROOT / "DensityMatching"):
        icon().save(str(folder / "Resources/Icons/DensityMatching.png"))
    portrait.run(user, "example")
    portrait.run(user, "apply")
    save_views(user, "jacobian", 680, 60)
    user.click("verdict_check")
    user.wait()
    slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode").SetCursorPositionRAS(LUNG_BASE)
    panels = []
    for is_dark in (False, True):
        portrait.set_theme(user.application, is_dark)
        panels.append(portrait.panel_picture(user, "Register", portrait.PANEL_SIZE[1]))
    portrait.side_by_side(panels).save(str(PICTURES / "panel.png"))

    user.click("live")
    user.choose("segment_behaviour", "Incompressible")
    slicer.util.setSliceViewerLayers(foreground=None)
    overlay.refresh_legends()
    user.wait()
    save_views(user, "compressibility", 520)
    user.application.close_module(user.widget)


if __name__ == "__main__":
    main()
