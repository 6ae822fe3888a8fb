"""Makes the pictures of docs/paper.md from the generated chest: python Testing/pictures/paper_pictures.py"""

import tempfile
from pathlib import Path

from density_matching._paper.comparison import run_comparison
from density_matching._paper.pictures import figures_of
from density_matching._phantom import breathing_chest
from density_matching._report.figures import png_of

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"

if __name__ == "__main__":
    chest = breathing_chest()
    with tempfile.TemporaryDirectory() as folder:
        figures = figures_of(run_comparison(chest.inhale, chest.exhale, Path(folder), "lung-ct", {}))
    del figures["speed"]  # it belongs to a machine, and the page gives it as a figure with its hardware
    for name, figure in figures.items():
        (IMAGES / f"paper_{name}.png").write_bytes(png_of(figure))
