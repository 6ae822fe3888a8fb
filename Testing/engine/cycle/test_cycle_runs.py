"""How a cycle runs: its inputs, its folder, interruptions and memory. The chests are coarse."""

import gc
import json
import shutil
import sys
import tracemalloc
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._cli.main import main
from density_matching._cycle.mid_position import MOST_POINTS
from density_matching._files.itk import image_of
from density_matching._files.segmentations import write_segmentation
from density_matching._files.volumes import read_volume
from density_matching._pair.steering import Earlier
from density_matching._phantom import breathing_chest
from density_matching._values.segmentation import Segment, packed

pytestmark = pytest.mark.usefixtures("_coarse_mid_position")

QUICK = {"iterations": (5, 5, 5, 2), "resolution": 7.0, "threads": 1}


@pytest.fixture(scope="module")
def chests():
    return [breathing_chest(7.0, depth=depth) for depth in (0.0, 0.6, 1.2)]


@pytest.fixture(scope="module")
def files(chests, tmp_path_factory):
    folder = tmp_path_factory.mktemp("phases")
    for number, chest in enumerate(chests):
        sitk.WriteImage(image_of(chest.exhale), folder / f"p{number}.nrrd")
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def finished(files, tmp_path_factory):
    return dm.cycle(files, tmp_path_factory.mktemp("finished"), **QUICK)


@pytest.fixture
def a_copy(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "copy")


@pytest.fixture(autouse=True)
def _without_matplotlib(request, monkeypatch):
    """As in Slicer. It also saves time."""
    if "command" not in request.node.name:
        monkeypatch.setitem(sys.modules, "matplotlib", None)


def field_of(cycle, label):
    return contents_of(cycle.result(label)).deformation.displacement


def stop_at(words):
    def progress(report):
        if report.stage.startswith(words):
            raise dm.Cancelled

    return progress


def test_a_phase_is_an_ordinary_result_started_from_its_neighbour(finished, files, tmp_path):
    dm.register(files[0], files[1], **QUICK).save(tmp_path / "p1")
    start, settings = contents_of(dm.load(tmp_path / "p1")).deformation, finished.result("p2").record["settings"]
    dm.register(files[0], files[2], start_from=Earlier(start), **settings).save(tmp_path / "p2")
    for label in ("p1", "p2"):
        ours, theirs = (top / label / "displacement.nrrd" for top in (finished.folder / "phases", tmp_path))
        assert ours.read_bytes() == theirs.read_bytes()


def test_an_interrupted_run_resumes(finished, files, tmp_path):
    with pytest.raises(dm.Cancelled):
        dm.cycle(files, tmp_path, progress=stop_at("Registering p2"), **QUICK)
    with pytest.raises(dm.InputError, match="interrupted"):
        dm.load_cycle(tmp_path)
    with pytest.raises(dm.InputError, match="unfinished cycle with other scans or settings"):
        dm.cycle(files, tmp_path, strength=1, **QUICK)
    reports = []
    resumed = dm.cycle(files, tmp_path, progress=reports.append, **QUICK)
    assert {report.stage for report in reports if report.iteration is not None} == {"Registering p2 (2 of 2)"}
    assert np.all(np.diff([report.fraction for report in reports]) > -1e-9)
    np.testing.assert_array_equal(field_of(resumed, "p2"), field_of(finished, "p2"))
    assert any("plots were left out" in warning for warning in resumed.warnings)
    assert not list(tmp_path.glob("*.png"))


def test_a_finished_cycle_is_replaced_only_when_asked_and_reuses_sound_maps(finished, files, a_copy):
    with pytest.raises(dm.InputError, match="--overwrite"):
        dm.cycle(files, a_copy, **QUICK)
    shutil.copy(a_copy / "phases/p2/displacement.nrrd", a_copy / "phases/p1")
    reports = []
    again = dm.cycle(files, a_copy, overwrite=True, progress=reports.append, **QUICK)
    assert {report.stage for report in reports if report.iteration is not None} == {"Registering p1 (1 of 2)"}
    np.testing.assert_array_equal(field_of(again, "p1"), field_of(finished, "p1"))
    dm.cycle(files[::2], a_copy, overwrite=True, **QUICK)
    assert sorted(each.name for each in (a_copy / "phases").iterdir()) == ["p0", "p2"]


def test_bad_input_costs_nothing(files, chests, a_copy, tmp_path):
    before = {path: path.read_bytes() for path in a_copy.rglob("*") if path.is_file()}
    shutil.copy(files[1], tmp_path / "twin.nrrd")
    far = replace(chests[1].exhale, grid=replace(chests[1].exhale.grid, origin=(900.0, 0.0, 0.0)))
    for words, phases, options in [
        ("Phases p1 and twin are the same scan", [*files, tmp_path / "twin.nrrd"], {}),
        ("one coordinate system", [chests[0].exhale, far], {}),
        ("lies outside phase p0", files[:2], {"points": [[0, 0, 900]]}),
        ("not a label map", files[:2], {"segments": files[0]}),
        ("one set for each of the 2 phases", files[:2], {"landmarks": [[[0, 0, 0]]]}),
        ("part of the cycle that would be replaced", [files[0], a_copy / "mid_position.nrrd"], {}),
    ]:
        with pytest.raises(dm.InputError, match=words):
            dm.cycle(phases, a_copy, overwrite=True, **options)
    assert {path: path.read_bytes() for path in a_copy.rglob("*") if path.is_file()} == before


def test_a_folder_of_the_users_called_phases_is_never_replaced(files, tmp_path):
    (tmp_path / "phases").mkdir()
    with pytest.raises(dm.InputError, match="which no cycle wrote"):
        dm.cycle(files, tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("change", "words"), [({"format_version": 2}, "newer"), ({"reference": "x"}, "damaged"), ({"phases": 3}, "damaged")]
)
def test_a_record_that_cannot_be_trusted_is_refused(a_copy, finished, change, words):
    (a_copy / "cycle.json").write_text(json.dumps(finished.record | change))
    with pytest.raises(dm.InputError, match=words):
        dm.load_cycle(a_copy)


def test_the_command_takes_a_4d_file(chests, finished, tmp_path, capsys):
    sitk.WriteImage(sitk.JoinSeries([image_of(chest.exhale) for chest in chests]), tmp_path / "4d.nrrd")
    sitk.WriteImage(image_of(chests[0].tumour), tmp_path / "$gtv^.nrrd")
    given = [tmp_path / "4d.nrrd", "-o", tmp_path / "out", "--segments", tmp_path / "$gtv^.nrrd", "--reference", 1]
    assert main(["cycle", *map(str, given), "--iterations", "5,5,5,2", "--resolution", "7", "--threads", "1"]) == 0
    assert "gtv moves" in capsys.readouterr().out
    cycle = dm.load_cycle(tmp_path / "out")
    np.testing.assert_array_equal(field_of(cycle, "frame03"), field_of(finished, "p2"))
    np.testing.assert_array_equal(contents_of(cycle.result("frame03")).scan("moving").array, chests[2].exhale.array)
    assert sorted(path.name for path in cycle.folder.glob("*.png")) == ["lungs.png", "motion.png", "ventilation.png"]


def test_a_phase_that_fails_its_check_is_named_and_fails_a_strict_run(chests, files, tmp_path, capsys):
    """Nothing is matched, so the deep breath is missed."""
    marks = [tmp_path / "in_RAS.csv", tmp_path / "out.csv"]
    for chest, path in zip(chests[::2], marks, strict=True):
        np.savetxt(path, chest.exhale_landmarks.points * 1.0001, delimiter=",", header="x,y,z", comments="")
    given = [*files[::2], "-o", tmp_path / "out", "--landmarks", *marks, "--resolution", 7, "--threads", 1, "-q"]
    assert main(["cycle", *map(str, given), "--iterations", "0,0,0,0", "--alignment", "none", "--strict"]) == 3
    printed = capsys.readouterr()
    assert "Quick check of p2: " in printed.out
    assert "landmarks of phase p0 were read as LPS" in printed.err


@pytest.mark.slow
def test_different_grids_another_reference_and_marks_drawn_on_a_third_phase(tmp_path):
    inhale, half, exhale = (breathing_chest(voxel, depth=depth) for voxel, depth in ((4, 0), (4.5, 0.5), (3.5, 1)))
    flipped = half.exhale.transposed((2, 0, 1)).cropped((slice(None, None, -1), slice(None), slice(None)))
    cycle = dm.cycle(
        {"in": inhale.exhale.cropped((slice(0, 55), slice(None), slice(None))), "half": flipped, "out": exhale.exhale},
        tmp_path,
        reference="half",
        drawn_on="in",
        points=inhale.inhale_landmarks.points[inhale.inhale_landmarks.points[:, 2] < 60],
        segments=inhale.tumour,
        threads=1,
    )
    record = cycle.record
    paths = np.array([point["positions_lps_mm"] for point in record["points"]])
    np.testing.assert_allclose(
        paths[:, 0], inhale.inhale_landmarks.points[inhale.inhale_landmarks.points[:, 2] < 60], atol=0.01
    )
    assert np.linalg.norm(paths[:, 2] - exhale.deformation.map_points(paths[:, 0]), axis=1).mean() < 1.5
    # The apex is missing from inhale, which would otherwise not seem the fullest.
    assert (record["ventilation"]["inhale"], record["ventilation"]["exhale"]) == ("in", "out")
    lost = (1 - exhale.jacobian.array).sum() * 3.5**3 / 1000
    assert record["ventilation"]["regions"][0]["volume_change_ml"] == pytest.approx(lost, rel=0.15)
    carried = {label: read_volume(tmp_path / f"segments/segment1/phases/{label}.seg.nrrd") for label in cycle.labels}
    np.testing.assert_array_equal(carried["in"].array, inhale.tumour.array[:55])
    assert carried["out"].grid.is_close_to(exhale.exhale.grid)
    centre = carried["out"].grid.to_points(np.argwhere(carried["out"].array)).mean(axis=0)
    start = inhale.tumour.grid.to_points(np.argwhere(inhale.tumour.array)).mean(axis=0)
    assert np.linalg.norm(centre - exhale.deformation.map_points(start)) < 1.5


@pytest.mark.slow
def test_nothing_of_a_phase_stays_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("density_matching._cycle.mid_position.MOST_POINTS", MOST_POINTS)  # so that a kept map shows
    scan = breathing_chest(12.0).inhale
    for number in range(8):
        sitk.WriteImage(image_of(scan.with_array(scan.array + np.float32(number))), tmp_path / f"{number}.nrrd")

    def most_held(count):
        """Bytes in arrays, by stage. Python's own tables and the plots' garbage come and go by chance."""
        held = defaultdict(int)

        def measure(report):
            traces, stage = tracemalloc.take_snapshot().traces, report.stage.split()[0]
            held[stage] = max(
                held[stage], sum(each.size for each in traces if each.domain == np.lib.tracemalloc_domain)
            )

        gc.disable()  # what only a collection would free counts as held
        tracemalloc.start()
        try:
            dm.cycle(files[:count], tmp_path / f"of{count}", progress=measure, **options)
        finally:
            tracemalloc.stop()
            gc.enable()
        return np.array([held[stage] for stage in ("Measuring", "Registering", "Making", "Mapping")])

    files = sorted(tmp_path.glob("*.nrrd"))
    options = {"reference": "0", "iterations": (0, 0, 0, 1), "resolution": 12, "threads": 1}
    dm.cycle(files[:3], tmp_path / "imports", **options)
    few, many = most_held(4), most_held(8)
    assert few.max() > 10 * scan.array.nbytes
    assert max(many - few) < 4 * scan.array.size  # one phase's worth, for four more


def test_overlapping_segments_of_a_slicer_segmentation_keep_their_names(files, chests, a_copy, tmp_path):
    chest, whole = chests[0], (slice(None),) * 3
    masks = {"GTV 1": chest.tumour.array > 0, "Body": chest.body.array > 0, "Unused": chest.body.array > 1}
    drawn = packed([(Segment(name), whole, mask) for name, mask in masks.items()], chest.body.grid)
    write_segmentation(drawn, tmp_path / "drawn.seg.nrrd")
    cycle = dm.cycle(files, a_copy, segments=tmp_path / "drawn.seg.nrrd", drawn_on="p0", overwrite=True, **QUICK)
    assert [segment["name"] for segment in cycle.record["segments"]] == ["GTV_1", "Body"]
    np.testing.assert_array_equal(read_volume(a_copy / "segments/GTV_1/phases/p0.seg.nrrd").array, masks["GTV 1"])
