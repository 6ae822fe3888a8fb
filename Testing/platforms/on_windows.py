"""The product as a user of Windows meets it, under a name with letters that no one code page holds.

`wine.py` runs this from a copy in such a folder. The name keeps it out of the ordinary suite.
"""

import gc
import json
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest

HOME = Path(__file__).resolve().parents[2]
PRODUCT = HOME / "DensityMatching"
os.environ |= {
    "PYTHONPATH": str(PRODUCT),
    "OPENBLAS_NUM_THREADS": "1",
    **dict.fromkeys(("TEMP", "TMP"), str(HOME / "temp")),
    **dict.fromkeys(("LOCALAPPDATA", "CUPY_CACHE_DIR", "MPLCONFIGDIR"), str(HOME / "cache")),
}
sys.path.insert(0, str(PRODUCT))
tempfile.tempdir = None  # so that it looks at TEMP again

QUICK = ["--resolution", "6", "--iterations", "20,20,10,2"]


@pytest.fixture
def run(capsys):
    """In this process, as loading the libraries takes long under Wine."""
    from density_matching._cli.main import main

    def printed(*arguments, status=0):
        assert main(list(map(str, arguments))) == status, capsys.readouterr()
        return "".join(capsys.readouterr())

    return printed


def hidden(folder):
    return sorted(path.name for path in folder.glob(".*"))


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def folder():
    assert sys.platform == "win32"
    assert not HOME.name.isascii()
    shutil.rmtree(HOME / "work", ignore_errors=True)
    (HOME / "work").mkdir()
    return HOME / "work"


@pytest.fixture(scope="module")
def demo(folder):
    """With what it printed, in the code page that a pipe gets."""
    command = [sys.executable, "-m", "density_matching", "demo", "-o", folder / "demo"]
    done = subprocess.run(command, capture_output=True, encoding="locale", timeout=300)
    assert done.returncode == 0, done.stderr
    return folder / "demo", done.stdout


@pytest.fixture(scope="module")
def scans(folder):
    """Small, and written by ITK, which cannot open these names itself."""
    from density_matching._files.itk import image_of
    from density_matching._files.output import write_image
    from density_matching._phantom import breathing_chest

    chest, paths = breathing_chest(6.0), (folder / "吸气.nii.gz", folder / "呼气.mha")
    for volume, path in zip((chest.inhale, chest.exhale), paths, strict=True):
        write_image(image_of(volume), path)
    return paths


def test_the_demo_finds_the_known_map_with_the_compiled_kernels(demo):
    output, said = demo
    assert float(re.search(r"Landmark error: mean ([\d.]+)", said)[1]) < 0.5
    assert "(cpu back end)" in said
    assert r"Lünge \u80ba" in said
    assert any((HOME / "cache").rglob("match_kernel.*"))
    assert hidden(output.parent) == hidden(output) == []


def test_qa_writes_its_report(demo, run):
    run("qa", demo[0], "--quiet")
    assert json.loads((demo[0] / "qa/qa.json").read_bytes())["measures"]["landmarks"]["mean_mm"] < 0.5
    (page,) = (demo[0] / "qa").glob("*.html")
    assert "data:image/png" in page.read_text("utf-8")


def test_a_result_is_replaced_only_whole_and_not_while_a_file_is_open(folder, scans, run):
    import density_matching as dm

    output = folder / "结果"
    first = dm.register(*scans, resolution=8, iterations=(5, 5, 0, 0))
    first.save(output)
    before = {path.name: path.read_bytes() for path in output.iterdir()}
    with (output / "warped.nrrd").open("rb"):
        said = run("register", *scans, "-o", output, "--overwrite", status=2)
    assert "warped.nrrd is open in another program" in said
    assert "%" not in said  # before any work
    assert {path.name: path.read_bytes() for path in output.iterdir()} == before

    scanner = (output / "jacobian.nrrd").open("rb")  # as a virus scanner does, for a moment
    threading.Timer(0.3, scanner.close).start()
    (output / "warped.nrrd").chmod(stat.S_IREAD)
    dm.load(output).save(output, overwrite=True)

    held = dm.load(output)
    _ = held.transform, held.jacobian()  # a result that has been read holds no file
    run("register", *scans, "-o", output, "--overwrite", *QUICK)
    assert json.loads((output / "result.json").read_bytes())["settings"]["resolution"] == 6
    assert hidden(folder) == hidden(output) == []


def test_a_batch_runs_in_a_process_of_its_own_and_goes_on_where_it_stopped(folder, scans, run):
    table, output = folder / "病例.csv", folder / "队列"
    table.write_text(f"case;fixed;moving\r\nZoë;{scans[0]};.\\{scans[1].name}\r\n", "utf-8-sig", newline="")
    command = ["batch", table, "-o", output, "--workers", 1, "--backend", "numpy", *QUICK]
    run(*command)
    (record,) = output.glob("cases/*/result.json")
    assert json.loads(record.read_bytes())["measures"]["correlation"] > 0.95
    written = record.stat().st_mtime_ns
    run(*command)
    assert record.stat().st_mtime_ns == written
    assert hidden(folder) == hidden(output) == []


def test_a_file_that_is_opened_during_the_run_loses_nothing(folder):
    from density_matching import InputError
    from density_matching._files.output import staged_folder

    output, names, opened = folder / "opened", ("first", "second"), []
    output.mkdir()

    def replace():
        with staged_folder(output, names, overwrite=True) as stage:
            for name in names:
                (stage / name).write_text("new")
            opened.append((output / "second").open("rb"))

    for name in names:
        (output / name).write_text("old")
    with pytest.raises(InputError, match="second is open in another program"):
        replace()
    opened[0].close()
    assert {path.name: path.read_text() for path in output.iterdir()} == dict.fromkeys(names, "old")


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGBREAK", 128 + 21)])
def test_a_cancelled_run_leaves_nothing(folder, run, name, status):
    """A process without a console gets no Ctrl+C from outside, so it raises the signal in itself, as Windows would."""
    (here := folder / name).mkdir()

    def press():
        wait_for(lambda: any(here.glob(".incomplete-*/*.lock")))
        signal.raise_signal(getattr(signal, name))

    threading.Thread(target=press, daemon=True).start()
    run("demo", "-o", here / "out", status=status)
    assert list(here.iterdir()) == []


def test_what_a_killed_run_left_goes_with_the_next_but_not_before(folder):
    from density_matching._files.stage import clear_abandoned

    (here := folder / "killed").mkdir()
    script = "import pathlib; from density_matching._files import stage\nwith stage.stage_in(pathlib.Path()): input()"
    with subprocess.Popen([sys.executable, "-c", script], cwd=here, stdin=subprocess.PIPE) as process:
        try:
            wait_for(lambda: any(lock.stat().st_size for lock in here.glob(".incomplete-*/*.lock")))
            clear_abandoned(here)
            assert len(hidden(here)) == 1
        finally:
            process.kill()
    wait_for(lambda: clear_abandoned(here) or not hidden(here))


def worker_replies(folder, requests):
    """All that this file knows of Slicer's worker: it is started, given each (kind, inputs, cancel), and stopped."""
    from DensityMatchingLib.worker import exchange
    from DensityMatchingLib.worker.process import WorkerProcess, new_folder

    worker = WorkerProcess(str(folder))
    try:
        for kind, inputs, cancel in requests:
            job = new_folder(worker.folder)
            (job / exchange.PROGRESS).touch()
            exchange.finish(exchange.write((kind, inputs), job / exchange.REQUEST))
            if cancel:
                wait_for(lambda job=job: exchange.read_progress(job / exchange.PROGRESS, 0)[0])
                (job / exchange.CANCEL).touch()
            wait_for(lambda job=job: (job / exchange.REPLY).exists() or worker.exit_code is not None)
            assert worker.exit_code is None  # `stop` logs what it printed
            yield exchange.finish(exchange.read(job / exchange.REPLY))
    finally:
        worker.stop()


def test_a_file_is_read_although_whoever_renamed_it_still_holds_it(folder):
    import _winapi

    from DensityMatchingLib.worker import exchange

    exchange.finish(exchange.write(7, path := folder / "renamed"))
    delete, share_all = 0x10000, 7  # as MoveFileEx opens it
    name = os.path.relpath(path)  # in ASCII, as this call wants it
    handle = _winapi.CreateFile(name, delete, share_all, 0, _winapi.OPEN_EXISTING, 0, 0)
    with pytest.raises(PermissionError):
        path.open("rb")
    threading.Timer(0.1, _winapi.CloseHandle, [handle]).start()
    assert exchange.finish(exchange.read(path)) == 7


def test_slicers_worker_is_cancelled_then_registers_and_leaves_nothing(folder):
    from density_matching import Settings, register
    from density_matching._phantom import breathing_chest

    chest = breathing_chest(6.0)
    inputs = {"fixed": chest.inhale, "moving": chest.exhale, "preset": "lung-ct", "conserve_mass": False}
    inputs["settings"] = Settings(resolution=5, iterations=(40, 40, 20, 5))
    (here := folder / "worker").mkdir()
    cancelled, (outcome, value) = worker_replies(here, [("register", inputs, True), ("register", inputs, False)])
    assert (cancelled[0], outcome) == ("cancelled", "done"), value
    found = value["deformation"].map_points(chest.inhale_landmarks.points)
    direct = register(chest.inhale, chest.exhale, **inputs["settings"].as_dict()).transform
    expected = [direct.TransformPoint(point) for point in chest.inhale_landmarks.points.tolist()]
    np.testing.assert_allclose(found, expected, atol=1e-3)
    wait_for(lambda: not any(here.iterdir()))  # its log goes with its last handle


CRASHING_SLICER = """
import os, sys
from DensityMatchingLib.worker import exchange, process
job = process.new_folder(process.WorkerProcess(os.getcwd()).folder)
exchange.finish(exchange.write(("install", {"requirement": "nothing"}), job / exchange.REQUEST))
sys.stdin.read()
os._exit(1)
"""


def test_neither_pip_nor_a_file_outlasts_a_worker_whose_slicer_crashed(folder):
    import _winapi

    (here := folder / "crash").mkdir()
    (fake := folder / "fake").mkdir()
    (fake / "pip.py").write_text(
        "import os, time\nprint(os.getpid(), file=open(__file__ + '.id', 'w'))\ntime.sleep(90)"
    )
    said, environment = fake / "pip.py.id", os.environ | {"PYTHONPATH": f"{fake};{PRODUCT}"}
    with subprocess.Popen([sys.executable, "-c", CRASHING_SLICER], cwd=here, env=environment, stdin=subprocess.PIPE):
        wait_for(lambda: said.exists() and said.read_text().endswith("\n"))
        pip = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, int(said.read_text()))
    assert _winapi.WaitForSingleObject(pip, 30_000) == _winapi.WAIT_OBJECT_0
    wait_for(lambda: not any(here.iterdir()))


def test_cupy_compiles_with_its_headers_under_this_name(monkeypatch):
    from cupy._core import core
    from cupy.cuda import compiler

    from density_matching._backends.cuda import kernels, paths

    # It is told the architecture, for which it would ask a card.
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda arch: (f"-arch=sm_{arch}", "cubin"))
    options = core.assemble_cupy_compiler_options(kernels.OPTIONS)
    for step in ("add_runtime_include_dirs", "add_cupy_include_dirs"):  # from CuPy 14.3 on
        options = getattr(core, step, tuple)(options)
    assert any(HOME.name in option for option in options)
    source = "#include <cupy/complex.cuh>\n#include <cupy/carray.cuh>\n" + kernels.source()
    with pytest.raises(compiler.CompileException, match="open source file"):
        compiler.compile_using_nvrtc(source, options, "86")
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "nvrtc", compiler.nvrtc)
        paths.give_nvrtc_plain_paths(compiler)
        assert b"finish_totals" in compiler.compile_using_nvrtc(source, options, "86")[0]
    gc.collect()
    assert list(Path(os.environ["PUBLIC"]).glob("density-matching-*")) == []
