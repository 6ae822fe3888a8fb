"""Makes the pictures of docs/qa.md from the generated chest: python Testing/pictures/qa_pictures.py"""

import sys
from pathlib import Path

from density_matching._phantom import breathing_chest
from density_matching._qa.check import check_deformation
from density_matching._register.run import register_volumes
from density_matching._report.figures import png_of
from density_matching._report.qa_pictures import Pictures
from density_matching._values.settings import Settings

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "Testing"))

from support.planted_faults import with_fold, with_swirl  # noqa: E402

if __name__ == "__main__":
    chest = breathing_chest()
    field = register_volumes(chest.inhale, chest.exhale, Settings()).deformation.resampled(chest.inhale.grid)
    check = check_deformation(chest.inhale, chest.exhale, with_fold(field, (70, 10, 0)))
    pictures = Pictures(check)
    wrong = check_deformation(chest.inhale, chest.exhale, with_swirl(field, (70, 20, -20), (5, 0, 7), 20))
    figures = {
        "overlay": pictures.overlay(),
        "place": pictures.place(check.places[0]),
        "bound": Pictures(wrong).bound(),
    }
    for name, figure in figures.items():
        (ROOT / "docs" / "images" / f"qa_{name}.png").write_bytes(png_of(figure))
