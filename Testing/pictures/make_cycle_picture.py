"""Makes the picture of docs/slicer-cycle-and-planning.md: python Testing/pictures/make_cycle_picture.py"""

import sys
from pathlib import Path

import numpy as np
from PyQt5 import QtGui

ROOT = Path(__file__).resolve().parents[2]
PANEL_WIDTH, VIEW_WIDTH, MM_PER_PIXEL = 480, 900, 0.62


def coronal(application, height):
    view = application.views["Green"]
    view.logic.ResizeSliceNode(VIEW_WIDTH, height)
    view.node.SetFieldOfView(MM_PER_PIXEL * VIEW_WIDTH, MM_PER_PIXEL * height, 1)
    view.node.JumpSliceByCentering(-118, -14, 0)
    pixels = view.picture(VIEW_WIDTH, height)
    return QtGui.QImage(
        np.ascontiguousarray(pixels).data, VIEW_WIDTH, height, 3 * VIEW_WIDTH, QtGui.QImage.Format_RGB888
    ).copy()


def main():
    sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]
    import slicer_host

    application = slicer_host.start()
    from DensityMatchingLib.cycle_nodes import BreathingCycle
    from slicer_host.binding import slot_errors, unwrapped
    from slicer_host.user import User

    application.qt.setStyle("Fusion")
    application.qt.setFont(QtGui.QFont("Liberation Sans", 10))
    user = User(application, application.open_module("DensityMatching"))
    titles = ("Breathing cycle", "Carrying and export")
    user.expand(*titles)
    for button in ("cycle_example", "cycle_apply"):
        user.click(button)
        user.wait()
        if fault := user[f"{button}_status"].text or slot_errors or application.errors:
            raise RuntimeError(fault)
    cycle = BreathingCycle.of(user.panel.state.node("cycle_result"))
    cycle.browser.SetSelectedItemNumber(3)
    user.pick("carry_node", cycle.proxy("points"))
    user.choose("carry_direction", user["carry_direction"].itemText(1))
    user.click("carry_apply")
    user.wait()
    user.choose("cycle_view", "Ventilation (a surrogate)")
    for section in user.panel.sections:
        section.box.visible = section.title in titles
    panel = unwrapped(user.widget.parent)
    user.look()
    panel.resize(PANEL_WIDTH, panel.heightForWidth(PANEL_WIDTH))
    user.look()
    height = panel.height() // 2
    picture = QtGui.QImage(PANEL_WIDTH + VIEW_WIDTH, 2 * height, QtGui.QImage.Format_RGB888)
    painter = QtGui.QPainter(picture)
    painter.drawPixmap(0, 0, panel.grab())
    painter.drawImage(PANEL_WIDTH, height, coronal(application, height))
    user.choose("cycle_view", "The Jacobians, on the reference")
    painter.drawImage(PANEL_WIDTH, 0, coronal(application, height))
    painter.end()
    picture.save(str(ROOT / "docs/images/slicer_cycle.png"))
    application.close_module(user.widget)


if __name__ == "__main__":
    main()
