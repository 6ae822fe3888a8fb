"""Makes the picture of docs/slicer-cycle-and-planning.md: python Testing/pictures/make_cycle_picture.py"""

import sys
from pathlib import Path

from PyQt5 import QtGui

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]

from slicer_host import portrait  # noqa: E402

PANEL_WIDTH, VIEW_WIDTH, MM_PER_PIXEL = 480, 900, 0.55
CENTRE = (-75, -14, 0)  # RAS; through the tumour, and aside for the legend
TITLES = ("Breathing cycle", "Carrying and export")


def coronal(user, height):
    view = user.application.views["Green"]
    return portrait.as_image(portrait.view_pixels(view, CENTRE, VIEW_WIDTH, height, MM_PER_PIXEL))


def main():
    user = portrait.open_module()
    from DensityMatchingLib.cycle_nodes import BreathingCycle

    user.expand(*TITLES)
    portrait.run(user, "cycle_example", "cycle_apply")
    cycle = BreathingCycle.of(user.panel.state.node("cycle_result"))
    cycle.browser.SetSelectedItemNumber(3)
    user.pick("carry_node", cycle.proxy("points"))
    user.choose("carry_direction", "From the moving scan onto the fixed one")
    portrait.run(user, "carry_apply")
    user.choose("cycle_view", "Ventilation (a surrogate)")
    for section in user.panel.sections:
        section.box.visible = section.title in TITLES
    panel = portrait.fitted_panel(user, PANEL_WIDTH)
    height = panel.height() // 2
    picture = QtGui.QImage(PANEL_WIDTH + VIEW_WIDTH, 2 * height, QtGui.QImage.Format_RGB888)
    painter = QtGui.QPainter(picture)
    painter.drawPixmap(0, 0, panel.grab())
    painter.drawImage(PANEL_WIDTH, height, coronal(user, height))
    user.choose("cycle_view", "The Jacobians, on the reference")
    painter.drawImage(PANEL_WIDTH, 0, coronal(user, height))
    painter.end()
    picture.save(str(ROOT / "docs/images/slicer_cycle.png"))
    user.application.close_module(user.widget)


if __name__ == "__main__":
    main()
