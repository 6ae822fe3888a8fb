"""A later version finishes a cycle, and keeps its maps, when it is given the same call."""

import json
import sys

import pytest
import SimpleITK as sitk

import density_matching as dm
from release import later, study

pytestmark = pytest.mark.usefixtures("_coarse_mid_position")


@pytest.fixture(autouse=True)
def _without_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def finished_phases(folder):
    return {phase.name: study.contents(phase) for phase in (folder / "phases").iterdir()}


def assert_resumes(root, name, **options):
    """Returns the cycle, and the result of the phase that was missing."""
    before = finished_phases(root / name)
    (missing,) = set(study.PHASES) - before.keys()
    cycle = study.run_cycle(root, name, **options)
    assert before.items() < finished_phases(root / name).items()
    assert cycle.labels == study.PHASES
    return cycle, cycle.result(missing)


def test_the_interrupted_cycle_is_finished_with_the_settings_that_it_began_with(root, any_version):
    with pytest.raises(dm.InputError, match="interrupted"):
        dm.load_cycle(root / "interrupted")
    cycle, last = assert_resumes(root, "interrupted")
    assert dm.load_cycle(root / "cycle").record["settings"].items() <= cycle.record["settings"].items()
    assert (last.settings.width, last.record["program_version"]) == (50, dm.__version__)
    assert any("kept from version 0.1.0" in line for line in cycle.warnings) == (dm.__version__ != "0.1.0")


def test_the_whole_cycle_keeps_its_maps_for_another_segment(root, any_version):
    before = finished_phases(root / "cycle")
    cycle = study.run_cycle(root, "cycle", segments={"gtv": root / "inputs/tumour.nrrd"}, overwrite=True)
    assert finished_phases(root / "cycle") == before
    assert [segment["name"] for segment in cycle.record["segments"]] == ["gtv"]


@pytest.mark.parametrize("options", [{"width": 50}, {"novelty": 1}, {"threads": 2}], ids=str)
def test_naming_a_value_that_changes_nothing_is_the_same_call(root, monkeypatch, options):
    later.install(monkeypatch)
    assert_resumes(root, "interrupted", **options)


OTHER_CALLS = [
    {"width": later.WIDTH},
    {"novelty": 2},
    {"strength": 1},
    {"method": "flow"},
    {"preset": "whole-chest"},
    {"reference": "p1"},
    {"landmarks": None},
    {"incompressible_mask": None},
]


def assert_refused_and_untouched(root, calls, scan):
    """Each of the calls, and then the original one with that scan changed."""
    before = study.contents(root / "interrupted")
    for options in calls:
        with pytest.raises(dm.InputError, match="unfinished cycle with other scans or settings"):
            study.run_cycle(root, "interrupted", **options)
    sitk.WriteImage(sitk.ReadImage(root / scan) + 1, root / scan)
    with pytest.raises(dm.InputError, match="unfinished cycle with other scans or settings"):
        study.run_cycle(root, "interrupted")
    assert study.contents(root / "interrupted") == before


def test_another_call_is_refused(root, monkeypatch):
    later.install(monkeypatch)
    assert_refused_and_untouched(root, OTHER_CALLS, "inputs/p1.nrrd")


def test_another_call_that_overwrites_starts_from_the_current_defaults(root, monkeypatch):
    later.install(monkeypatch)
    cycle = study.run_cycle(root, "interrupted", novelty=2, overwrite=True)
    results = map(cycle.result, cycle.labels)
    assert {(each.settings.width, each.record["program_version"]) for each in results} == {(later.WIDTH, later.VERSION)}


def test_a_cycle_is_known_again_by_the_defaults_that_it_keeps(root, monkeypatch):
    with monkeypatch.context() as patch:
        later.install(patch)
        with pytest.raises(dm.Cancelled):
            study.run_cycle(root, "new", progress=study.stop_at_the_last_phase)
    with pytest.raises(dm.InputError, match="unfinished"):  # an earlier version cannot honour its added setting
        study.run_cycle(root, "new")
    later.install(monkeypatch, width=80.0, version="100.0")
    _, last = assert_resumes(root, "new")
    assert (last.settings.width, last.record["program_version"]) == (later.WIDTH, "100.0")
    before = finished_phases(root / "new")
    study.run_cycle(root, "new", overwrite=True)
    assert finished_phases(root / "new") == before


@pytest.mark.parametrize("defaults", [3, {}, {"version": 1, "settings": [], "presets": {}, "automatic": {}}], ids=str)
def test_damaged_defaults_are_refused(root, defaults):
    path = root / "interrupted/resume.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"defaults": defaults}))
    with pytest.raises(dm.InputError, match="unfinished"):
        study.run_cycle(root, "interrupted")


def as_if_misread(root, what):
    """Version 0.1.0 placed the scans, or read the landmarks, otherwise than they are read now."""
    for path in (root / "interrupted/phases").glob("*/result.json"):
        record = json.loads(path.read_bytes())
        for role in ("fixed", "moving"):
            if what == "scans":
                record["inputs"][role]["grid"]["spacing"] = [1.0] * 3
            else:
                record["inputs"][f"{role}_landmarks"]["sha256"] = "0"
        path.write_text(json.dumps(record))
    path = root / "interrupted/resume.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"recipe": "0"}))


@pytest.mark.parametrize("what", ["scans", "landmarks"])
def test_the_same_call_on_files_that_are_now_read_otherwise_registers_them_again(root, what):
    as_if_misread(root, what)
    cycle = study.run_cycle(root, "interrupted")
    assert f"Version 0.1.0 began this cycle, and read its {what} otherwise" in "".join(cycle.warnings)
    assert {cycle.result(label).record["program_version"] for label in study.PHASES} == {dm.__version__}


def test_another_call_on_such_files_is_still_refused(root):
    as_if_misread(root, "scans")
    assert_refused_and_untouched(root, [{"width": 70}, *OTHER_CALLS[2:]], "inputs/p0.nrrd")
