"""Makes the README's picture from real 4D-CT: python Testing/pictures/real_chest_picture.py [DATA]"""

import os
import sys
from pathlib import Path

import density_matching as dm
from density_matching._files.volumes import read_volume
from density_matching._report.colours import CT, jacobian_scale
from density_matching._report.figures import new_figure, png_of
from density_matching._report.slices import add_colour_bar, draw_overlay, draw_slice, three_planes

if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else os.environ["DENSITY_MATCHING_DATA"]) / "tcia-4dlung-crops/patient118"
    result = dm.register(folder / "frame08.nii.gz", folder / "frame04.nii.gz")
    inhale, jacobian = read_volume(folder / "frame08.nii.gz"), read_volume(result.jacobian_without_seams())
    figure, scale = new_figure(height=2.6), jacobian_scale(1.6)
    cuts, (row,) = three_planes(figure, inhale.grid)
    for cut, axes in zip(cuts, row, strict=True):
        draw_slice(axes, cut, cut.of(inhale), CT, cut.plane.capitalize())
        draw_overlay(axes, cut, cut.of(jacobian), scale, 0.55)
    add_colour_bar(figure, row, scale)
    (Path(__file__).resolve().parents[2] / "docs/images/real_chest.png").write_bytes(png_of(figure))
