"""The worker's loop and files, in this process: a Cancel during a long step, and what Windows refuses."""

import tempfile
import threading
from pathlib import Path

import pytest

from density_matching._files.output import flush_file
from density_matching._system import windows
from density_matching._values.errors import Cancelled
from density_matching._values.progress import Progress
from DensityMatchingLib.worker import exchange, server
from DensityMatchingLib.worker.process import WorkerProcess


def answer(folder, kind, monkeypatch, function):
    monkeypatch.setattr(server, "job_function", lambda _: function)
    exchange.finish(exchange.write((kind, {}), folder / exchange.REQUEST))
    server._answer(folder)
    return exchange.finish(exchange.read(folder / exchange.REPLY))


def test_a_cancelled_run_is_answered_during_a_silent_step_and_ends_at_its_next_report(tmp_path, monkeypatch):
    step_ends, heard = threading.Event(), []

    def run(progress):
        (tmp_path / exchange.CANCEL).touch()
        heard.append(step_ends.wait(30))
        with pytest.raises(Cancelled) as raised:
            progress(Progress("Measuring", 0.9))
        heard.append(raised.type)

    assert answer(tmp_path, "register", monkeypatch, run) == ("cancelled", "")
    assert answer(tmp_path, "preview", monkeypatch, lambda _: list(heard)) == ("done", [])
    (tmp_path / exchange.CANCEL).unlink()
    step_ends.set()
    assert answer(tmp_path, "register", monkeypatch, lambda _: list(heard)) == ("done", [True, Cancelled])


@pytest.fixture
def refused(monkeypatch):
    """Every file is held when it is first opened, moved or deleted. Only `open` gives no code of Windows' own."""
    seen = []

    def held_at_first(name):
        act = getattr(Path, name)

        def attempt(path, *arguments):
            if (key := f"{name} {path.name}") in seen:
                return act(path, *arguments)
            seen.append(key)
            error = PermissionError(13, "Permission denied")
            error.winerror = None if name == "open" else 32
            raise error

        return attempt

    for name in ("open", "replace", "unlink"):
        monkeypatch.setattr(Path, name, held_at_first(name))
    return seen


def test_files_that_the_other_side_or_a_virus_scanner_still_holds_are_waited_for(tmp_path, refused, monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    assert answer(tmp_path, "example", monkeypatch, lambda _: 7) == ("done", 7)
    assert refused == [
        *("open request.partial", "replace request.partial", "replace request", "open taken", "unlink taken"),
        *("open progress", "open reply.partial", "replace reply.partial", "open reply"),
    ]
    assert not (tmp_path / exchange.TAKEN).exists()
    refused.clear()
    assert exchange.read_progress(tmp_path / exchange.PROGRESS, 0) == ([], 0)
    flush_file(tmp_path / exchange.REPLY)
    assert refused == ["open progress", "open reply"]


def test_elsewhere_a_refusal_is_final(tmp_path, refused, monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", False)
    with pytest.raises(PermissionError):
        exchange.finish(exchange.write(7, tmp_path / exchange.REPLY))


def test_a_denied_folder_is_never_left_to_mkdtemp(tmp_path, monkeypatch):
    def deny(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "touch", deny)
    monkeypatch.setattr(tempfile, "mkdtemp", lambda **_: pytest.fail("on Windows it would try for ever"))
    with pytest.raises(PermissionError):
        WorkerProcess(str(tmp_path))
