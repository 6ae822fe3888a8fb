"""Under a limit a run finishes, or is refused at the start with advice that works."""

import builtins
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._backends import select_backend
from density_matching._cli import doctor
from density_matching._cli.main import main
from density_matching._files.itk import field_of, image_of
from density_matching._register import memory, smooth_map
from density_matching._system import memory as system
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.chests import QUICK
from support.planning import deformation_of, known_result


def blank(shape, spacing):
    """It takes no memory."""
    return Volume(np.broadcast_to(np.int16(0), shape), Grid.of(shape, spacing, 0))


@pytest.fixture
def limit_to(monkeypatch):
    def limit(total, used=0):
        monkeypatch.setattr(memory, "tightest_limit", lambda: system.Limit("ulimit -v", total, used))
        monkeypatch.setattr(memory, "free_memory", lambda: total - used)

    return limit


@pytest.mark.parametrize("method", ["refined", "flow", "lddmm"])
@pytest.mark.parametrize("total", [1.2e9, 1.6e9, 2.2e9])
def test_each_piece_of_advice_passes_when_followed(limit_to, method, total):
    large, libraries = blank((348, 512, 512), 0.8), 0.55e9
    settings = dm.Settings(method=method, threads=2)

    def start(scan, total, spacing):
        limit_to(total, libraries + 2 * scan.array.nbytes)
        working = Grid.of(np.multiply(scan.grid.shape, scan.grid.spacing) / spacing, spacing, 0)
        memory.Budget.of(scan, scan, replace(settings, resolution=spacing)).check(working, working)

    with pytest.raises(dm.InputError, match="too little at any resolution; raise that limit, or resample") as refusal:
        start(large, total, 1.5)
    needed, spacing = map(float, re.search(r"needs ([\d.]+) GB.* voxels of ([\d.]+) mm", str(refusal.value)).groups())
    start(large, needed * 1e9, 1.5)
    start(blank(tuple(int(count * 0.8 / spacing) + 1 for count in large.grid.shape), spacing), total, spacing)
    with pytest.raises(dm.InputError, match=r"resolution of 0\.6 mm needs") as refusal:
        start(large, needed * 1e9, 0.6)
    start(large, needed * 1e9, float(re.search(r"([\d.]+) mm would fit", str(refusal.value))[1]))


def needed_by(refusal):
    return 1e9 * float(re.search(r"needs? ([\d.]+) GB", str(refusal))[1])


class Begun(Exception):
    pass


def begin(report):
    raise Begun


@pytest.mark.parametrize(
    ("work", "option", "advice"),
    [
        ("qa", "inverse_consistency", "leave out the inverse consistency"),
        ("dose", "uncertainty", "pass --no-uncertainty"),
        ("labels", "uncertainty", "pass --no-uncertainty"),
        ("sum", "uncertainty", "pass --no-uncertainty"),
    ],
)
def test_other_work_is_refused_before_it_begins_with_advice_that_passes(limit_to, work, option, advice):
    scan, small = blank((100, 256, 256), 1.5), Grid.of(8, 10, 100)
    shift, given = deformation_of(lambda points: points + 1, small), Volume(np.ones(small.shape, np.uint8), small)
    result = known_result(shift, scan, scan)

    def run(total, is_on):
        limit_to(total, 0.6e9)
        options = {option: is_on, "progress": begin}
        if work == "qa":
            dm.qa(fixed=scan, moving=scan, field=field_of(shift), **options)
        elif work == "sum":
            dm.sum_dose([result], given, grid=scan, **options)
        else:
            dm.apply(result, given, to="fixed", kind=work, grid=scan, **options)

    with pytest.raises(dm.InputError, match=r"raise that limit\.$") as least:
        run(0.65e9, False)
    with pytest.raises(dm.InputError, match=f"raise that limit, or {advice}") as whole:
        run(needed_by(least.value), True)
    for refusal, is_on in ((least, False), (whole, True)):
        with pytest.raises(Begun):
            run(needed_by(refusal.value), is_on)


def test_the_extras_of_a_cone_beam_pair_are_left_out_where_they_do_not_fit(a_small_chest, limit_to, tmp_path):
    def run(total):
        """The memory gets short only after the run."""
        limit_to(1e12)
        result = dm.register(a_small_chest.inhale, a_small_chest.exhale, cone_beam="moving", **QUICK)
        limit_to(total, 0.6e9)
        result.save(tmp_path, overwrite=True)
        return dm.load(tmp_path)

    cramped = run(0.6e9)
    (warning,) = (each for each in cramped.warnings if "were left out" in each)
    with pytest.raises(dm.InputError, match="short of memory"):
        cramped.cone_beam_corrected()
    assert run(needed_by(warning)).cone_beam_corrected().GetSpacing() == (6, 6, 6)


def test_swap_space_holds_the_scans_but_not_the_working_grid(monkeypatch):
    scan = blank((348, 512, 512), 0.8)

    def start(swap, spacing):
        monkeypatch.setattr(memory, "free_swap", lambda: swap)
        working = Grid.of(np.multiply(scan.grid.shape, 0.8) / spacing, spacing, 0)
        memory.Budget.of(scan, scan, dm.Settings(resolution=spacing)).check(working, working)

    monkeypatch.setattr(memory, "tightest_limit", lambda: None)
    monkeypatch.setattr(memory, "free_memory", lambda: 1e9)
    with pytest.raises(dm.InputError, match="too little at any resolution"):
        start(0, 2)
    start(50e9, 2)
    with pytest.raises(dm.InputError, match="resolution of 1 mm needs"):
        start(50e9, 1)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_each_command_finishes_under_the_limit_that_it_asks_for(a_chest, tmp_path):
    for name in ("inhale", "exhale"):  # 6.5 million voxels, in several slabs
        sitk.WriteImage(sitk.Expand(image_of(getattr(a_chest, name)), (3, 3, 1)), tmp_path / f"{name}.nrrd")
    tuned = ("_NUM_THREADS", "GLIBC_TUNABLES")  # by whoever runs the tests, and not by a user
    environment = {name: value for name, value in os.environ.items() if not name.endswith(tuned)}
    environment["PYTHONPATH"] = str(Path(dm.__file__).parents[1])

    def run(limit, words):
        command = f'ulimit -v {limit / 1024:.0f}; exec "$0" -m density_matching {words}'
        return subprocess.run(["sh", "-c", command, sys.executable], cwd=tmp_path, env=environment, capture_output=True)

    def advised(limit, words):
        refused = run(limit, words)
        assert (refused.returncode, len(refused.stderr.splitlines())) == (2, 1), refused.stderr
        assert b"raise that limit" in refused.stderr
        return refused.stderr

    registering = "register inhale.nrrd exhale.nrrd -o out --resolution 5 --iterations 20,20,5,2"
    advised(0.3e9, registering)
    for limit, words in (
        (0.9e9, registering),
        (0.8e9, "qa out"),
        (0.71e9, "apply out exhale.nrrd --to fixed -o carried.nrrd"),
    ):
        finished = run(needed_by(advised(limit, words)), words)
        assert finished.returncode == 0, finished.stderr
    assert dm.load(tmp_path / "out").measures["correlation"] > 0.95


def test_a_field_that_would_not_fit_is_made_coarser_with_a_warning(a_small_chest, monkeypatch):
    def register():
        result = dm.register(a_small_chest.inhale, a_small_chest.exhale, **QUICK)
        return result, [each for each in result.warnings if "fewer points" in each]

    monkeypatch.setattr(smooth_map, "MEAN_GAP", 0.004)  # so that this smooth breath asks for a fine field
    usual, warnings = register()
    assert warnings == []
    most = usual.displacement().GetNumberOfPixels() * 0.9
    monkeypatch.setattr(memory.Budget, "most_field_points", lambda *_: most)
    cramped, warnings = register()
    assert len(warnings) == 1
    assert cramped.displacement().GetNumberOfPixels() < most
    assert cramped.inverse_displacement().GetNumberOfPixels() < most
    for point in a_small_chest.inhale_landmarks.points.tolist():
        assert cramped.transform.TransformPoint(point) == pytest.approx(usual.transform.TransformPoint(point), abs=0.3)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/job/step",
            {"job/step/memory.max": "max", "job/memory.max": "3000", "job/memory.stat": "anon 1000\nfile 9"},
        ),
        (
            "5:cpu:/\n4:memory:/job",
            {"memory/job/memory.limit_in_bytes": "3000", "memory/job/memory.stat": "total_rss 1000"},
        ),
    ],
)
def test_the_limit_of_a_job_is_found(tmp_path, monkeypatch, groups, files):
    for name, text in (files | {"self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(system, "PROC", tmp_path)
    monkeypatch.setattr(system, "CGROUPS", tmp_path)
    assert system.tightest_limit() == system.Limit("the container or job", 3000, 1000)


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("Failed to allocate memory for image."), OSError(12, "")]
)
def test_memory_that_runs_out_later_is_one_sentence(error, monkeypatch, capsys):
    def fail(_):
        raise error

    monkeypatch.setattr(doctor, "run", fail)
    assert main(["doctor"]) == 2
    assert capsys.readouterr().err.startswith("density-matching: the memory ran out; ")


def test_llvm_may_fail_without_a_word(monkeypatch):
    real_import, errors = builtins.__import__, [MemoryError(), RuntimeError()]

    def failing(name, *arguments, **keywords):
        if name == "cpu":
            raise errors.pop()
        return real_import(name, *arguments, **keywords)

    monkeypatch.setattr(builtins, "__import__", failing)
    with pytest.raises(dm.InputError, match=r"llvmlite does not work here \(RuntimeError\)"):
        select_backend("cpu")
    with pytest.raises(MemoryError):
        select_backend("cpu")
