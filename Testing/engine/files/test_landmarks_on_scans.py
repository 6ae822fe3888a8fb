"""Points held against the anatomy. The generated chest is centred on the origin, so most slips stay within it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from density_matching import InputError, qa, register
from density_matching._files.itk import image_of, transform_of
from density_matching._files.landmarks import read_landmark_pairs, read_placed_points, write_landmarks
from density_matching._files.landmarks.motion import motion_warnings
from density_matching._files.volumes import read_volume
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from density_matching._values.landmarks import Landmarks
from density_matching._values.volume import Volume

FLIP = np.array([-1, -1, 1])


def notes_on(first, second, scans, kind="landmarks"):
    notes = []
    read_landmark_pairs(first, second, *scans, kind, notes)
    return notes


def parts_of(chest):
    return chest.inhale_landmarks.points, chest.exhale_landmarks.points, (chest.inhale, chest.exhale)


def at_origin(scan, origin=(0, 0, 0)):
    return Volume(scan.array, Grid.of(scan.grid.shape, scan.grid.spacing, origin, scan.grid.axes))


def test_sound_points_get_no_word(a_chest, a_small_chest):
    for first, second, scans in map(parts_of, (a_chest, a_small_chest)):
        for count in (1, 2, 4, 6, 10, len(first)):
            picks = np.random.default_rng(count).permutation(len(first))[:count]
            assert notes_on(first[picks], second[picks], scans) == []


@pytest.mark.parametrize(("signs", "which"), [((FLIP, FLIP), "The landmarks"), ((1, FLIP), "The moving landmarks")])
def test_ras_is_named_although_every_point_is_in_the_scan(a_chest, signs, which):
    first, second, scans = parts_of(a_chest)
    (note,) = notes_on(first * signs[0], second * signs[1], scans)
    assert note.startswith(which)
    assert "RAS was taken for LPS" in note
    with pytest.raises(InputError, match=r"guide points .* RAS was taken for LPS"):
        notes_on(first * signs[0], second * signs[1], scans, "guide points")


def test_guide_points_that_state_their_system_are_taken_with_a_warning(a_chest, tmp_path):
    first, second, scans = parts_of(a_chest)
    paths = tmp_path / "fixed.csv", tmp_path / "moving.mrk.json"
    for points, path in zip((first, second * FLIP), paths, strict=True):
        write_landmarks(Landmarks(points, tuple(str(row + 1) for row in range(len(points)))), path)
    assert ["RAS was taken for LPS" in note for note in notes_on(*paths, scans, "guide points")] == [True]
    np.savetxt(paths[0], first, delimiter=",", header="x,y,z", comments="")
    with pytest.raises(InputError, match="If they are right, give them as files headed x_lps_mm"):
        notes_on(*paths, scans, "guide points")


def test_indices_with_fractions_are_named(a_chest):
    first, second, scans = parts_of(a_chest)
    indices = [scan.grid.to_indices(points)[:, ::-1] for scan, points in zip(scans, (first, second), strict=True)]
    assert "as voxel indices" in notes_on(*indices, [at_origin(scan) for scan in scans])[0]
    with pytest.raises(InputError, match=r"outside the fixed image .* as voxel indices"):
        notes_on(*indices, [at_origin(scan, (-100, -100, -900)) for scan in scans])


def test_centimetres_and_swapped_sets_are_named(a_chest):
    first, second, scans = parts_of(a_chest)
    assert ["as centimetres" in note for note in notes_on(first / 10, second / 10, scans)] == [True]
    assert ["swapped" in note for note in notes_on(second, first, scans)] == [True]


def test_a_point_in_the_air_is_named_but_one_in_a_cavity_or_on_the_skin_is_not():
    grid = Grid.of(50, 3, -73.5)
    radius = np.linalg.norm(grid.points(), axis=-1)
    scan, notes = Volume(np.where((radius > 30) & (radius < 55), 0, -1000).astype(np.int16), grid), []
    read_placed_points([[0, 0, 0], [58, 0, 0], [40, 0, 0], [60, 60, 0]], scan, "the scan", notes)
    assert notes == ["1 of the 4 points (4) lies outside the body; check that they were placed on this scan."]


@pytest.mark.parametrize("turn", [0, 25])
def test_pairs_that_move_unlike_their_neighbours_are_named(a_chest, turn):
    first, second, _ = parts_of(a_chest)
    second = Rotation.from_euler("z", turn, degrees=True).apply(second) + np.array([30, -200, 500])
    assert motion_warnings(first, second, "landmarks") == []
    slipped = second.copy()
    slipped[6, 0] += 30
    (note,) = motion_warnings(first, slipped, "landmarks")
    assert note.startswith(f"1 of the {len(first)} pairs of landmarks (7) moves quite unlike its neighbours; check for")


def test_rows_in_another_order_are_named_with_their_partner(a_chest):
    first, second, scans = parts_of(a_chest)
    order = np.arange(len(first))
    order[[2, -1]] = order[[-1, 2]]
    assert [
        f"fixed point 3 fits moving point {len(first)}" in each for each in notes_on(first, second[order], scans)
    ] == [True]
    assert "check the order" in notes_on(first, np.roll(second, 1, axis=0), scans)[-1]
    assert "check the order" in notes_on(first[[2, -1]], second[[-1, 2]], scans)[-1]


def test_the_warnings_reach_a_check_and_guides_are_refused_before_a_run(a_small_chest):
    first, second, scans = parts_of(a_small_chest)
    fixed, moving = map(image_of, scans)
    still = transform_of(Deformation(np.zeros((*scans[0].grid.shape, 3), np.float32), scans[0].grid))
    check = qa(fixed=fixed, moving=moving, field=still, fixed_landmarks=first, moving_landmarks=second * FLIP)
    assert any("RAS was taken for LPS" in warning for warning in check.warnings)
    with pytest.raises(InputError, match="RAS was taken for LPS"):
        register(fixed, moving, fixed_guide_points=first, moving_guide_points=second * FLIP)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stems", "suffix"),
    [
        ("creatis-p5-2mm", ("T00", "T50"), ".nii.gz"),
        ("elastix-lung-pair", ("baseline", "followup"), ".mha"),
        ("popi-4d-dicom-lowres", ("T10", "T60"), ""),
    ],
)
def test_of_real_landmarks_only_the_faulty_and_the_mirrored_are_named(data_set, name, stems, suffix):
    scans = [read_volume(data_set(name) / (stem + suffix)) for stem in stems]
    sets = [np.loadtxt(data_set(name) / f"{stem}_landmarks.csv", delimiter=",", skiprows=1) for stem in stems]
    faulty = ["(21)"] * (name == "elastix-lung-pair")  # see docs/benchmarks.md
    assert all(number in note for number, note in zip(faulty, notes_on(*sets, scans), strict=True))
    centre = (sets[0].min(axis=0) + sets[0].max(axis=0)) / 2
    centred = [at_origin(scan, scan.grid.origin - centre) for scan in scans]
    assert "RAS was taken for LPS" in notes_on(*((each - centre) * FLIP for each in sets), centred)[0]
