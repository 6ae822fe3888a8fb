"""A real plan's dose and structures, against plastimatch and the planning system's own histograms."""

import zipfile

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

from density_matching._apply import Route, carry_structures, dose_grid, interpolate_dose, transfer_dose
from density_matching._files.itk import image_of, volume_of
from density_matching._files.rt.dose import read_dose
from density_matching._files.rt.structures import read_structures
from density_matching._values.grid import Grid
from support.planning import deformation_of, run_program

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(data_set, tmp_path_factory):
    folder = tmp_path_factory.mktemp("breast")
    with zipfile.ZipFile(data_set("dicompyler-breast-rt") / "breast.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def dose(folder):
    return read_dose(folder / "rtdose.dcm").volume


@pytest.fixture(scope="module")
def structures(folder):
    return read_structures(folder / "rtss.dcm").structures


@pytest.fixture(scope="module")
def masks(structures, dose):
    still = Route(deformation_of(lambda points: points, Grid.of(2, 1, 0)), "fixed")
    found = carry_structures(structures, still, dose.grid, dose.grid)
    return {segment.name: found.mask(segment).array for segment in found.segments}


def test_the_dose_is_the_one_that_plastimatch_reads(folder, dose, tmp_path):
    run_program("plastimatch", "convert", "--input", folder / "rtdose.dcm", "--output-dose-img", tmp_path / "dose.mha")
    theirs = volume_of(sitk.ReadImage(tmp_path / "dose.mha"))
    assert theirs.grid.is_close_to(dose.grid)
    assert np.abs(theirs.array - dose.array).max() < 1e-5
    assert dose.array.max() == pytest.approx(14.68, abs=0.005)


def test_the_structures_are_those_that_plastimatch_reads(folder, dose, masks, tmp_path):
    sitk.WriteImage(image_of(dose), tmp_path / "grid.mha")
    arguments = ("--input", folder / "rtss.dcm", "--fixed", tmp_path / "grid.mha", "--output-prefix", tmp_path / "p")
    run_program("plastimatch", "convert", *arguments, "--xor-contours")
    assert len(masks) == 10
    assert not masks["Areola"].any()
    for name in masks.keys() - {"Areola"}:
        theirs = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "p" / f"{name}.mha")) > 0
        assert np.count_nonzero(masks[name] != theirs) <= max(1, 0.005 * theirs.sum()), name


def test_volumes_and_mean_doses_are_those_of_the_planning_system(folder, dose, masks):
    """Its histograms are in per cent of 14 Gy."""
    names = {each.ROINumber: each.ROIName for each in pydicom.dcmread(folder / "rtss.dcm").StructureSetROISequence}
    histograms = pydicom.dcmread(folder / "rtdose.dcm").DVHSequence
    stated = {names[each.DVHReferencedROISequence[0].ReferencedROINumber]: each for each in histograms}
    for name in ("Breast", "Heart", "Lt Lung", "Tumor Bed", "Tumor Bed Block"):
        assert dose.array[masks[name]].mean() == pytest.approx(0.14 * stated[name].DVHMeanDose, rel=0.01), name
        millilitres = masks[name].sum() * dose.grid.voxel_volume / 1000
        assert millilitres == pytest.approx(stated[name].DVHData[1], rel=0.03), name


def test_the_body_has_the_volume_of_its_contours_and_the_histograms_volumes_from_half_a_gray(folder, dose, masks):
    """The histogram's own total is 6 % short of the contours, all of it at lower doses."""
    contours = pydicom.dcmread(folder / "rtss.dcm").ROIContourSequence[0].ContourSequence
    polygons = (np.array(each.ContourData, dtype=float).reshape(-1, 3).T for each in contours)
    area = sum(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y, _ in polygons)
    doses, millilitres = dose.array[masks["BODY"]], dose.grid.voxel_volume / 1000
    assert doses.size * millilitres == pytest.approx(3 * area / 1000, rel=0.001)
    stated = np.array(pydicom.dcmread(folder / "rtdose.dcm").DVHSequence[0].DVHData[1::2], dtype=float)
    for centigray in range(50, 1001, 50):
        assert np.count_nonzero(doses >= centigray / 100) * millilitres == pytest.approx(stated[centigray], rel=0.01)


class Compression:
    """Along z, by 30 % at the level of the tumour bed and less further off, with a shift across the slices."""

    def __init__(self, middle):
        self.middle, self.heights = middle, np.linspace(-400, 400, 8001)

    def forward(self, points):
        z = points[..., 2:]
        return points + np.array([1.1, -0.7, 0]) - [0, 0, 1] * (0.3 * 50 * np.tanh((z - self.middle) / 50))

    def backward_height(self, z):
        return np.interp(z, self.forward(self.heights[:, None] * [0, 0, 1])[:, 2], self.heights)


@pytest.fixture(scope="module")
def compressed(dose, masks):
    """The dose, its density, the compression and its field."""
    density = dose.with_array(np.where(masks["Lt Lung"], 0.25, masks["BODY"]))
    motion = Compression(dose.grid.points()[masks["Tumor Bed"]][:, 2].mean())
    field = deformation_of(motion.forward, Grid.of((401, 2, 2), (1, 900, 900), (-450, -600, -200)))
    return dose, density, motion, field


def mass_after(density, motion, grid):
    """Kilograms in each voxel of `grid`, exactly: the motion is separable, so running sums give them."""
    mass = density.array * density.grid.voxel_volume * 1e-6
    for axis, shift in enumerate((None, -0.7, 1.1)):
        edges = grid.origin[2 - axis] + (np.arange(grid.shape[axis] + 1) - 0.5) * grid.spacing[axis]
        before = motion.backward_height(edges) if shift is None else edges - shift
        indices = (before - density.grid.origin[2 - axis]) / density.grid.spacing[axis] + 0.5
        running = np.insert(np.cumsum(mass, axis), 0, 0, axis)
        mass = np.diff(
            np.apply_along_axis(lambda row, at=indices: np.interp(at, np.arange(len(row)), row), axis, running),
            axis=axis,
        )
    return mass


def test_transfer_conserves_energy_under_a_known_compression(compressed):
    dose, density, motion, field = compressed
    route = Route(field, "moving")
    grid = dose_grid(dose.grid, route, dose.grid)
    before = (dose.array * density.array).sum() * dose.grid.voxel_volume * 1e-6
    mass = mass_after(density, motion, grid)
    after = (transfer_dose(dose, density, route, grid).dose.array * mass).sum()
    assert after == pytest.approx(before, rel=0.005)
    assert abs((interpolate_dose(dose, route, grid).array * mass).sum() - before) > 5 * abs(after - before)


@pytest.mark.parametrize("to", ["moving", "fixed"])
def test_a_uniform_dose_stays_uniform_under_both_methods(compressed, to):
    dose, density, _, field = compressed
    dose = dose.cropped((slice(20, 70), slice(35, 85), slice(105, 155)))  # the left breast, some lung and some air
    uniform, route = dose.with_array(np.full(dose.grid.shape, 2.0)), Route(field, to)
    grid = dose_grid(dose.grid, route, dose.grid)
    covered = dose.grid.cropped([slice(1, -1)] * 3).contains(route.backward(grid.points()))
    assert covered.mean() > 0.75
    assert set(np.unique(density.resampled(dose.grid, nearest=True).array)) == {0, 0.25, 1}
    assert np.abs(interpolate_dose(uniform, route, grid).array[covered] - 2).max() < 1e-5
    assert np.abs(transfer_dose(uniform, density, route, grid).dose.array[covered] - 2).max() < 1e-5
