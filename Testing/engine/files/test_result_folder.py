import gzip
import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._files import slab_writer
from density_matching._files.itk import grid_of, transform_of
from density_matching._pair import fresh
from density_matching._pair.fresh import FreshContents
from density_matching._register import products, samples
from density_matching._values.grid import Grid
from support.chests import QUICK, moved, pair_of, stored_as, with_seams
from support.real_ct import field_on, jacobian_on, with_array

array = sitk.GetArrayFromImage
IMAGES = ["displacement", "inverse_displacement", "jacobian", "mass_change", "warped", "warped_density"]
FILES = sorted(["result.json", "error_bound.nrrd", *(f"{name}.nrrd" for name in IMAGES)])
FORMAT_1 = Path(__file__).with_name("format_1.json")


@pytest.fixture(scope="module")
def scans(a_small_chest, tmp_path_factory):
    """Oblique, and stored in different ways."""
    pair, folder = pair_of(a_small_chest), tmp_path_factory.mktemp("scans")
    stored = stored_as(pair.fixed, (2, 0, 1), (True, False, False)), pair.moving[2:, :, :-3]
    for name, image in zip(("fixed.nrrd", "moving.mha"), stored, strict=True):
        sitk.WriteImage(moved(image, np.zeros(3), (0.3, 0.2, -0.4))[0], folder / name)
    return folder / "fixed.nrrd", folder / "moving.mha"


@pytest.fixture(scope="module")
def result(scans):
    return dm.register(*scans, **QUICK)


@pytest.fixture
def saved(result, tmp_path):
    result.save(tmp_path / "out")
    return tmp_path / "out"


def snapshot(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_saved_result_opens_whole(result, saved):
    loaded = dm.load(saved)
    assert sorted(path.name for path in saved.iterdir()) == FILES
    assert (loaded.settings, loaded.measures, loaded.summary()) == (result.settings, result.measures, result.summary())
    for image in IMAGES:
        ours, theirs = getattr(result, image)(), getattr(loaded, image)()
        np.testing.assert_array_equal(array(ours), array(theirs))
        assert ours.IsSameImageGeometryAs(theirs)


def test_the_files_follow_itks_conventions(scans, result, saved):
    fixed, moving = map(sitk.ReadImage, scans)
    field = sitk.ReadImage(saved / "displacement.nrrd")
    assert field.GetPixelID() == sitk.sitkVectorFloat32
    transform = sitk.DisplacementFieldTransform(sitk.Cast(field, sitk.sitkVectorFloat64))
    warped = sitk.ReadImage(saved / "warped.nrrd")
    assert warped.IsSameImageGeometryAs(fixed)
    expected = sitk.Resample(moving, fixed, transform, sitk.sitkLinear, -1000, sitk.sitkFloat32)
    assert warped.GetPixelID() == sitk.sitkFloat32
    np.testing.assert_allclose(contents_of(result).products.warped.array, array(expected), atol=0.1)
    np.testing.assert_allclose(array(warped), array(expected), atol=0.5 + 0.1)


def test_rounding_loses_no_more_than_is_stated(scans, result, saved):
    contents, (fixed, moving) = contents_of(result), map(sitk.ReadImage, scans)
    registration, products = contents._registration, contents.products
    exact = registration.smooth.over(products.grid)
    for name, values, most in (
        ("displacement", exact.displacement, 1 / 256),
        ("inverse_displacement", registration.smooth_inverse.over(grid_of(moving)).displacement, 1 / 64),
        ("jacobian", products.jacobian.array, 1 / 512),
        ("warped", products.warped.array, 0.5),
        ("warped_density", products.warped_density.array, 2),
    ):
        assert 0.9 * most < np.abs(array(sitk.ReadImage(saved / f"{name}.nrrd")) - values).max() <= most
        assert (saved / f"{name}.nrrd").stat().st_size < 0.6 * values.nbytes
    stored, unrounded = (jacobian_on(each, fixed) for each in (dm.load(saved).transform, transform_of(exact)))
    assert np.abs(stored - unrounded).max() < 0.006


def test_zlib_writes_the_same_images(result, saved, tmp_path, monkeypatch):
    monkeypatch.setattr(slab_writer, "GzipFile", gzip.GzipFile)
    result.save(tmp_path / "plain")
    for name in IMAGES:
        ours, theirs = (array(sitk.ReadImage(each / f"{name}.nrrd")) for each in (saved, tmp_path / "plain"))
        np.testing.assert_array_equal(ours, theirs)


def test_the_dense_field_is_the_same_map_on_the_fixed_grid(scans, result, tmp_path):
    result.save(tmp_path, dense_field=True)
    fixed, field = sitk.ReadImage(scans[0]), sitk.ReadImage(tmp_path / "displacement.nrrd")
    assert field.IsSameImageGeometryAs(fixed)
    np.testing.assert_allclose(array(field), array(field_on(result.transform, fixed)), atol=1e-3)


@pytest.mark.parametrize("method", [pytest.param("refined", marks=pytest.mark.slow), "flow"])
def test_outputs_in_slabs_are_those_made_whole(a_chest, a_small_chest, tmp_path, monkeypatch, method):
    """On a tilted, padded pair that is stored in two ways, and has a seam and a changed region."""
    chest = a_chest if method == "refined" else a_small_chest
    pair, points = pair_of(chest), chest.exhale.grid.points()
    values = np.where((chest.lungs.array > 0) & (points[..., 0] < 0) & (points[..., 1] > 30), 10, chest.exhale.array)
    values[np.hypot(points[..., 0], points[..., 1]) > 150] = -2000
    fixed = stored_as(with_seams(pair.fixed, [len(values) // 2], 6.0), (2, 0, 1), (True, False, False))
    moving = moved(with_array(values, pair.moving), np.zeros(3), (0.1, 0.06, 0))[0]
    settings = {"resolution": 3} if method == "refined" else {"resolution": 8, "iterations": (5, 5, 2)}
    monkeypatch.setattr(products, "COARSE_SCAN", 0)  # only a large scan has slabs
    whole = dm.register(fixed, moving, method=method, **settings)
    assert method == "flow" or (whole.seams and whole.changed_regions)
    measures, images = whole.measures, (*IMAGES, "jacobian_without_seams", "changed_region_labels")
    made_whole = {name: array(getattr(whole, name)()) for name in images}

    for module in (products, samples, fresh):
        monkeypatch.setattr(module, "SLAB", values.size // 7)
    monkeypatch.setattr(Grid.slabs, "__defaults__", (values.size // 20,))
    streamed = dm.Result(FreshContents(contents_of(whole)._registration, contents_of(whole)._inputs))
    streamed.save(tmp_path / "out")
    assert not {"jacobian", "_pulled_back"} & set(vars(contents_of(streamed).products))
    saved = dm.load(tmp_path / "out")
    assert saved.measures == pytest.approx(measures, rel=1e-3, abs=1e-3)
    for name in images:
        gaps = np.abs(np.float32(array(getattr(saved, name)())) - made_whole[name])
        step = {"warped": 1, "warped_density": 4}.get(name, 1 / 256 if "jacobian" in name else 1e-4)
        assert gaps.max() <= (1 / 32 if name == "inverse_displacement" else step)
        assert np.mean(gaps > 1e-4) < 1e-3  # those lay halfway between two steps
    expected = sitk.Resample(moving, fixed, saved.transform, sitk.sitkLinear, -1000, sitk.sitkFloat32)
    measured = array(sitk.Resample(sitk.Cast(moving > -1500, sitk.sitkFloat32), fixed, saved.transform)) == 1
    landed = grid_of(moving).to_indices(grid_of(fixed).points() + array(field_on(saved.transform, fixed)))
    from_edge = np.minimum(np.abs(landed + 0.5), np.abs(landed + 0.5 - grid_of(moving).shape)).min(axis=-1)
    measured &= from_edge > 1e-4  # a voxel that lands on the very edge may round to either side
    np.testing.assert_allclose(array(saved.warped())[measured], array(expected)[measured], atol=0.5 + 0.1)


def test_the_record_repeats_the_run(scans, result, saved):
    record = json.loads((saved / "result.json").read_text())
    assert record["inputs"]["moving"]["sha256"] == hashlib.sha256(scans[1].read_bytes()).hexdigest()
    assert record["inputs"]["fixed"]["grid"]["direction"] == pytest.approx(sitk.ReadImage(scans[0]).GetDirection())
    again = dm.register(*(record["inputs"][role]["path"] for role in ("fixed", "moving")), **record["settings"])
    np.testing.assert_array_equal(array(again.displacement()), array(result.displacement()))


def test_a_record_of_format_1_still_opens(saved):
    """The file was written by version 0.1.0. Never regenerate it."""
    shutil.copy(FORMAT_1, saved / "result.json")
    loaded = dm.load(saved)
    assert loaded.settings.iterations == (2, 2, 2, 1)
    assert "Folded voxels: 0" in loaded.summary()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("result.json", None, "has no result.json"),
        ("result.json", "{", "result.json is damaged"),
        ("result.json", '{"format_version": 1}', "result.json is damaged"),
        ("result.json", '{"format_version": 99}', "format 99, from a newer DensityMatching"),
        ("jacobian.nrrd", None, "lacks jacobian.nrrd"),
    ],
)
def test_a_spoiled_folder_is_named(saved, name, content, message):
    (saved / name).unlink()
    if content:
        (saved / name).write_text(content)
    with pytest.raises(dm.InputError, match=message):
        dm.load(saved)


def test_only_overwrite_replaces_a_result_and_the_users_files_stay(result, saved):
    (saved / "notes.txt").write_text("mine")
    (saved / "qa").mkdir()
    before = snapshot(saved)
    with pytest.raises(dm.InputError, match="--overwrite"):
        result.save(saved)
    assert snapshot(saved) == before
    dm.load(saved).save(saved, overwrite=True, dense_field=True)
    assert sorted(path.name for path in saved.iterdir()) == sorted([*FILES, "notes.txt"])
    assert snapshot(saved)[Path(FILES[0])] != before[Path(FILES[0])]


@pytest.mark.parametrize("failing_move", range(10))
def test_an_interruption_at_any_step_leaves_the_earlier_result(result, saved, monkeypatch, failing_move):
    before, rename, moves = snapshot(saved), Path.rename, iter(range(100))

    def interrupted(source, target):
        rename(source, target)
        if next(moves) == failing_move:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result.save(saved, overwrite=True, dense_field=True)
    assert snapshot(saved) == before


@pytest.mark.parametrize("room", [0, 100_000, 1_000_000])
def test_a_full_disk_loses_nothing(result, saved, room):
    resource = pytest.importorskip("resource")
    before, limits = snapshot(saved.parent), resource.getrlimit(resource.RLIMIT_FSIZE)
    for folder in (saved, saved.parent / "new/out"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(dm.InputError, match="out cannot be written"):
                result.save(folder, overwrite=True, dense_field=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(saved.parent) == before


@pytest.mark.skipif(not hasattr(os, "seteuid"), reason="needs POSIX permissions")
def test_a_read_only_folder_loses_nothing(result, saved, monkeypatch):
    before, user = snapshot(saved), os.geteuid()
    saved.chmod(0o555)
    monkeypatch.chdir(saved)
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        with pytest.raises(dm.InputError, match=r"cannot be written \(Permission denied\)"):
            result.save(".", overwrite=True)
    finally:
        os.seteuid(user)
        saved.chmod(0o755)
    assert snapshot(saved) == before
