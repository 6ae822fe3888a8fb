"""The direction cannot be mistaken where the input says which scan it lies on."""

import numpy as np
import pytest

import density_matching as dm
from density_matching._values.volume import Volume
from support.planning import rectangle, rt_dose, rt_structures, saved, sloping_dose

BOX = {"Box": [rectangle((-9, 9), (-9, 9), z) for z in (-3, 0, 3)]}


def test_a_dose_is_carried_only_from_the_scan_with_its_frame(pair, tmp_path):
    dose = saved(tmp_path, rt_dose(sloping_dose, pair.frames["fixed"]))
    assert dm.apply(pair.result, dose, to="moving").warnings == ()
    with pytest.raises(dm.InputError, match=r"belongs to the fixed scan.*--to moving"):
        dm.apply(pair.result, dose, to="fixed")
    assert dm.apply(pair.result, dose, to="fixed", ignore_references=True).kind == "dose"


def test_a_third_frame_is_refused(pair, tmp_path):
    with pytest.raises(dm.InputError, match="another frame of reference"):
        dm.apply(pair.result, saved(tmp_path, rt_structures(BOX, "2.25.99")), to="fixed")


def test_in_a_shared_frame_the_series_decides(phases, tmp_path):
    structures = saved(tmp_path, rt_structures(BOX, "2.25.1", phases.series["moving"]))
    assert dm.apply(phases.result, structures, to="fixed").warnings == ()
    with pytest.raises(dm.InputError, match="belongs to the moving scan"):
        dm.apply(phases.result, structures, to="moving")
    with pytest.raises(dm.InputError, match="belongs to the fixed scan"):
        dm.apply(phases.result, phases.folders["fixed"], to="fixed")


def test_what_cannot_be_checked_is_said(phases, tmp_path):
    (warning,) = dm.apply(phases.result, saved(tmp_path, rt_dose(sloping_dose, "2.25.1")), to="fixed").warnings
    assert "both scans share" in warning
    (warning,) = dm.apply(phases.result, saved(tmp_path, rt_structures(BOX, "2.25.1", "2.25.3")), to="fixed").warnings
    assert "another series" in warning


@pytest.mark.parametrize("make", [lambda: rt_dose(sloping_dose, "2.25.1"), lambda: rt_structures(BOX, "2.25.1")])
def test_an_output_cannot_be_carried_the_same_way_twice(phases, tmp_path, make):
    dm.apply(phases.result, saved(tmp_path, make()), to="fixed", output=tmp_path / "once.dcm")
    with pytest.raises(dm.InputError, match="belongs to the fixed scan"):
        dm.apply(phases.result, tmp_path / "once.dcm", to="fixed")


def test_without_dicom_the_grid_and_the_place_decide(pair):
    turned = Volume(np.ones(pair.grids["fixed"].shape), pair.grids["fixed"]).transposed((2, 0, 1))
    with pytest.raises(dm.InputError, match="has the grid of the fixed scan"):
        dm.apply(pair.result, turned, to="fixed")
    with pytest.raises(dm.InputError, match="wholly outside the moving scan"):
        dm.apply(pair.result, [[500, 0, 0]], to="fixed")
    assert "1 of the 2 points" in dm.apply(pair.result, [[500, 0, 0], [0, 0, 0]], to="fixed").warnings[0]
