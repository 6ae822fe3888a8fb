import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._cli.main import main
from density_matching._files.itk import image_of, volume_of
from density_matching._phantom import breathing_chest
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.planning import deformation_of, known_result, rt_dose, saved, sloping_dose

GRID = Grid.of((30, 8, 8), 2, (-7, -7, -29))
MIDDLE = Grid.of((8, 4, 4), 2, (-3, -3, -7))


def dose(level):
    return Volume(level + GRID.points()[..., 2], GRID)


@pytest.fixture(scope="module")
def results(a_small_chest):
    """The patient lies 4 mm higher in phase 1, and 10 mm higher in phase 2."""
    inhale, exhale = a_small_chest.inhale, a_small_chest.exhale
    return [
        known_result(deformation_of(lambda points, z=z: points + np.array([0, 0, z]), GRID), inhale, scan)
        for z, scan in ((4, exhale), (10, exhale.with_array(exhale.array + 1)))
    ]


@pytest.mark.parametrize("method", ["direct", "energy-mass"])
@pytest.mark.parametrize(
    ("options", "slope", "level"),
    [
        ({}, 1, (40 + 54 + 70) / 3),
        ({"weights": {"reference": 50, "1": 30, "2": 20}}, 1, 0.5 * 40 + 0.3 * 54 + 0.2 * 70),
        ({"partial": True}, 3, 40 + 54 + 70),
    ],
)
def test_each_tissue_gets_the_weighted_dose_of_the_places_that_it_visits(results, method, options, slope, level):
    summed = dm.sum_dose(results, {"reference": dose(40), "1": dose(50), "2": dose(60)}, dose_method=method, **options)
    total = volume_of(summed.image())
    assert np.allclose(total.sample(MIDDLE.points()), level + slope * MIDDLE.points()[..., 2], atol=1e-3)
    assert total.grid.corners()[:, 2].min() == -39


def test_a_static_dose_is_blurred_and_a_phase_without_weight_needs_no_dose(results):
    assert volume_of(dm.sum_dose(results, dose(40)).image()).sample([[0, 0, 0]]) == pytest.approx(40 + 14 / 3)
    for label in (str, int):
        summed = dm.sum_dose(results, {label(2): dose(40)}, weights={"reference": 0, label(1): 0, label(2): 5})
        assert volume_of(summed.image()).sample([[0, 0, 0]]) == pytest.approx(50)


@pytest.mark.parametrize(
    ("doses", "options", "message"),
    [
        ({"1": dose(1), "2": dose(1)}, {}, "No dose is given for reference"),
        ({"3": dose(1)}, {}, 'no phase "3"'),
        (dose(1), {"weights": {"1": 1}}, "No weight is given for reference, 2"),
        (dose(1), {"weights": {"reference": 1, "1": -1, "2": 1}}, "none negative"),
        (dose(1), {"weights": {"reference": "0,5", "1": 1, "2": 1}}, "must be numbers"),
        (dose(1), {"partial": True}, "cannot be partial"),
        (dose(np.nan), {}, "NaN"),
    ],
)
def test_an_incomplete_sum_is_refused(results, doses, options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.sum_dose(results, doses, **options)


def test_results_must_share_their_fixed_scan(results, pair):
    with pytest.raises(dm.InputError, match="Result 2 has another fixed scan"):
        dm.sum_dose([results[0], pair.result], dose(1))


def test_rtdose_files_are_checked_and_summed_into_one(pair, tmp_path):
    first, second = (saved(tmp_path, rt_dose(sloping_dose, frame)) for frame in pair.frames.values())
    summed = dm.sum_dose([pair.result], {"reference": first, "1": second}, output=tmp_path / "sum.dcm")
    written = pydicom.dcmread(tmp_path / "sum.dcm")
    assert (written.FrameOfReferenceUID, len(written.ReferencedInstanceSequence)) == (pair.frames["fixed"], 2)
    assert volume_of(summed.image()).sample([[0, 0, 0]]) == pytest.approx(
        (45 + sloping_dose(pair.to["moving"]([0, 0, 0]))) / 2
    )
    assert summed.warnings == ()
    with pytest.raises(dm.InputError, match="belongs to phase 1, not to phase reference"):
        dm.sum_dose([pair.result], {"reference": second, "1": first})
    with pytest.raises(dm.InputError, match="another frame of reference"):
        dm.sum_dose([pair.result], first)
    relative = saved(tmp_path, rt_dose(sloping_dose, pair.frames["moving"], DoseUnits="RELATIVE"))
    with pytest.raises(dm.InputError, match="cannot be added"):
        dm.sum_dose([pair.result], {"reference": first, "1": relative})


@pytest.fixture(scope="module")
def a_cycle(a_small_chest, tmp_path_factory, _coarse_mid_position):
    folder, half = tmp_path_factory.mktemp("cycle"), breathing_chest(6.0, depth=0.5)
    scans = {"in": a_small_chest.inhale, "half": half.exhale, "out": a_small_chest.exhale}
    dm.cycle({label: image_of(scan) for label, scan in scans.items()}, folder / "cycle", reference="in")
    grid = a_small_chest.inhale.grid
    sitk.WriteImage(image_of(Volume(200 + grid.points()[..., 2], grid)), folder / "dose.nrrd")
    return folder


@pytest.mark.slow
def test_the_command_sums_over_a_cycle(a_cycle, a_small_chest, monkeypatch, capsys):
    """With 1 Gy a millimetre, the dose that the lung gains is its rise, which ITK finds from the transforms."""
    monkeypatch.chdir(a_cycle)
    doses = [word for label in ("out", "in", "half") for word in ("--dose", label, "dose.nrrd")]
    weights = ["--weight", "in", "1", "--weight", "half", "1", "--weight", "out", "2"]
    assert main(["sum-dose", "cycle", *doses, *weights, "-o", "sum.nrrd"]) == 0
    assert "in: 0.25, half: 0.25, out: 0.5" in capsys.readouterr().out
    points = a_small_chest.inhale.grid.points()[a_small_chest.lungs.array > 0]
    transforms = [dm.load(f"cycle/phases/{label}").transform for label in ("half", "out")]
    half, full = (np.array([*map(each.TransformPoint, points.tolist())])[:, 2] - points[:, 2] for each in transforms)
    gained = volume_of(sitk.ReadImage("sum.nrrd")).sample(points) - 200 - points[:, 2]
    assert np.abs(gained - half / 4 - full / 2).max() < 0.001
    assert gained.mean() > 2
    assert main(["sum-dose", "cycle", *doses, *doses[:3], "-o", "twice.nrrd"]) == 2
    assert "given twice" in capsys.readouterr().err


@pytest.mark.slow
def test_the_apply_command_wants_its_direction_and_reports_the_residual(a_cycle, monkeypatch, capsys):
    monkeypatch.chdir(a_cycle)
    command = ["apply", "cycle/phases/out", "dose.nrrd", "--dose-method", "energy-mass", "-o", "moved.nii.gz"]
    assert main(command) == 2
    assert "--to" in capsys.readouterr().err
    assert main([*command, "--to", "fixed"]) == 0
    printed = capsys.readouterr().out
    assert "from the moving scan to the fixed scan" in printed
    assert float(printed.partition("Inverse residual")[2].partition("maximum ")[2].split()[0]) < 0.05
