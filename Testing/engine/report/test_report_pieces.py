import sys

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from scipy.spatial.transform import Rotation

from density_matching import InputError
from density_matching._report.colours import CT, FOLD_COLOUR, jacobian_scale
from density_matching._report.figures import label_plot, new_figure, png_of
from density_matching._report.slices import Cut, draw_slice
from density_matching._values.grid import AXIAL, Grid
from density_matching._values.volume import Volume

TILTED = Rotation.from_euler("xyz", (20, 100, 170), degrees=True).as_matrix()


@pytest.mark.parametrize("axes", [AXIAL, -np.eye(3), TILTED])
@pytest.mark.parametrize(
    ("plane", "top", "right"), [("axial", "A", "L"), ("coronal", "S", "L"), ("sagittal", "S", "P")]
)
def test_slices_are_radiological_and_the_letters_tell_the_truth(axes, plane, top, right):
    grid = Grid.of((20, 22, 24), (3, 2, 2.5), (5, -8, 40), axes)
    left, back, head = np.moveaxis(grid.points() - grid.centre, -1, 0)
    ramps = {"L": left, "P": back, "A": -back, "S": head}
    cut, panel = Cut.through(grid, plane), new_figure().subplots()
    upwards, rightwards = (cut.of(Volume(ramps[letter], grid)) for letter in (top, right))
    draw_slice(panel, cut, upwards, CT)

    assert np.nanmedian(np.diff(upwards, axis=0)) == pytest.approx(cut.grid.spacing[1], rel=1e-3)
    assert np.nanmedian(np.diff(rightwards, axis=1)) == pytest.approx(cut.grid.spacing[2], rel=1e-3)
    assert (panel.yaxis_inverted(), panel.xaxis_inverted()) == (False, False)
    assert max(panel.texts, key=lambda text: text.get_position()[1]).get_text() == top
    assert max(panel.texts, key=lambda text: text.get_position()[0]).get_text() == right
    assert cut.place(cut.grid.to_points((0, 3, 7))) == pytest.approx((7, 3))


def test_only_folds_get_the_colour_of_folds():
    colours = jacobian_scale().rgba(np.array([-3.0, 0.0, 1e-6, 0.5, 1.0, 50.0, np.nan]))
    assert [tuple(colour) == to_rgba(FOLD_COLOUR) for colour in colours] == [True] * 2 + [False] * 5
    assert colours[-1, 3] == 0


def test_typed_text_is_not_read_as_mathematics():
    figure = new_figure(2, 2)
    label_plot(figure.subplots(), r"$\nonsense$", "y")
    assert png_of(figure).startswith(b"\x89PNG")


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="pip install matplotlib"):
        new_figure()
