"""Images, labels and points, in both directions."""

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._apply import Route, carry_image, carry_labels, carry_points
from density_matching._files.itk import image_of, transform_of, volume_of
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.planning import deformation_of, known_result

OTHER = {"fixed": "moving", "moving": "fixed"}
either_way = pytest.mark.parametrize("to", OTHER)


@either_way
def test_an_image_shows_at_each_point_what_was_where_it_came_from(pair, to):
    grid = pair.grids[OTHER[to]]
    carried = dm.apply(pair.result, image_of(Volume(grid.points() @ [1, 2, 3.1], grid)), to=to, outside=999)
    found, origins = volume_of(carried.image()), pair.to[OTHER[to]](pair.grids[to].points())
    inner = grid.cropped([slice(1, -1)] * 3).contains(origins)
    assert carried.kind == "image"
    assert found.grid.is_close_to(pair.grids[to])
    assert np.abs(found.array - origins @ [1, 2, 3.1])[inner].max() < 0.01
    beyond = ~grid.contains(grid.centre + 0.999 * (origins - grid.centre))
    assert set(found.array[beyond]) == {999}
    assert ("Inverse residual" in carried.summary()[-1]) == (to == "moving")


@either_way
def test_points_follow_the_map(pair, to, tmp_path):
    (tmp_path / "in.csv").write_text("x_lps_mm,y_lps_mm,z_lps_mm,label\n1,2,3,apex\n-20,10,30,base\n")
    carried = dm.apply(pair.result, tmp_path / "in.csv", to=to, output=tmp_path / "out.csv")
    written = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2), encoding="utf-8-sig")
    assert np.allclose(written, pair.to[to]([[1, 2, 3], [-20, 10, 30]]), atol=0.002)
    assert "base" in (tmp_path / "out.csv").read_text()
    assert ("inverse_residual_max_mm" in carried.measures) == (to == "fixed")


def test_what_a_ct_does_not_cover_is_air(pair):
    carried = dm.apply(pair.result, pair.folders["fixed"], to="moving")
    assert sitk.GetArrayFromImage(carried.image())[0].max() == -1000


def test_labels_are_those_of_itks_resampler(a_small_chest):
    chest = a_small_chest
    labels = chest.lungs.with_array(
        (7 * chest.lungs.array + 300 * chest.tumour.array.astype(np.int16)).astype(np.int16)
    )
    result = known_result(chest.deformation, chest.inhale, chest.exhale)
    carried = dm.apply(result, image_of(labels), to="fixed")
    theirs = sitk.Resample(image_of(labels), transform_of(chest.deformation), sitk.sitkNearestNeighbor)
    assert carried.kind == "labels"
    assert carried.image().GetPixelID() == sitk.sitkInt16
    assert np.array_equal(sitk.GetArrayFromImage(carried.image()), sitk.GetArrayFromImage(theirs))


def test_the_inverse_of_a_breath_is_good_to_a_twentieth_of_a_millimetre(a_chest):
    route = Route(a_chest.deformation, "fixed")
    back = carry_points(a_chest.exhale_landmarks, route)
    assert route.measures["inverse_residual_max_mm"] < 0.05
    assert np.linalg.norm(back.points - a_chest.inhale_landmarks.points, axis=1).mean() < 0.05

    route = Route(a_chest.deformation, "moving")
    tumour = carry_labels(a_chest.tumour, route, a_chest.exhale.grid).array > 0
    assert route.measures["inverse_residual_max_mm"] < 0.05
    assert tumour.sum() == pytest.approx(a_chest.tumour.array.sum(), rel=0.05)
    assert a_chest.exhale.array[tumour].mean() > -100


def test_an_inverse_that_misses_is_warned_of(monkeypatch):
    monkeypatch.setattr("density_matching._register.inverse.TOLERANCE", 2.0)
    grid = Grid.of(9, 2, -8)
    route = Route(deformation_of(lambda points: points + 1, grid), "moving")
    carry_image(Volume(np.ones(grid.shape), grid), route, grid)
    assert "misses by up to 1.73 mm" in route.warnings[0]


def test_a_label_that_lands_beyond_the_scan_is_warned_of(pair):
    labels = np.zeros(pair.grids["moving"].shape, np.uint8)
    labels[0, 20, 20], labels[15:20, 20:25, 20:25] = 4, 2
    carried = dm.apply(pair.result, Volume(labels, pair.grids["moving"]), to="fixed")
    assert [warning[:9] for warning in carried.warnings] == ['"Label 4"']
    assert list(carried.segments()) == ["Label 2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": "inhale"}, '"fixed" or "moving"'),
        ({"kind": "labels"}, "no label map"),
        ({"kind": "mesh"}, "kind of input"),
        ({"dose_method": "jacobian"}, "direct or energy-mass"),
        ({"kind": "image", "dose_method": "direct"}, "no effect"),
        ({"output": "out.png"}, "end it in one of"),
        ({"output": "out.seg.nrrd"}, "end it in one of"),
        ({"kind": "dose"}, "so it is no dose"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_and_writes_nothing(pair, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dm.InputError, match=message):
        dm.apply(pair.result, pair.folders["moving"], **{"to": "fixed"} | options)
    assert not list(tmp_path.iterdir())


def test_a_dose_that_is_not_dicom_cannot_become_rtdose(pair, tmp_path):
    grid = pair.grids["moving"]
    with pytest.raises(dm.InputError, match="only an RTDOSE input"):
        dm.apply(pair.result, Volume(np.ones(grid.shape), grid), to="fixed", kind="dose", output=tmp_path / "out.dcm")
    assert not any(tmp_path.iterdir())
