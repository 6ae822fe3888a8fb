"""The worker's loop and files, in this process: a Cancel during a long step, and what Windows refuses."""

import tempfile
import threading
from pathlib import Path

import pytest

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


def test_files_that_a_virus_scanner_holds_for_a_moment_are_waited_for(tmp_path, monkeypatch):
    refused = []

    def held_at_first(act):
        def attempt(path, *arguments):
            if (key := (path.name, *arguments)) in refused:
                return act(path, *arguments)
            refused.append(key)
            error = PermissionError()
            error.winerror = 32
            raise error

        return attempt

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, held_at_first(getattr(Path, name)))
    assert answer(tmp_path, "example", monkeypatch, lambda _: 7) == ("done", 7)
    assert [key[0] for key in refused] == ["request.partial", "request", "taken", "reply.partial"]
    assert not (tmp_path / exchange.TAKEN).exists()


def test_a_denied_folder_is_never_left_to_mkdtemp(tmp_path, monkeypatch):
    def deny(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "touch", deny)
    monkeypatch.setattr(tempfile, "mkdtemp", lambda **_: pytest.fail("on Windows it would try for ever"))
    with pytest.raises(PermissionError):
        WorkerProcess(str(tmp_path))
