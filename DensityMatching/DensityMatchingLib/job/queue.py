"""Runs jobs one after another in one worker, in slices of time short enough to keep the window alive."""

import atexit
import functools
import logging
import shutil
import time
from pathlib import Path
from typing import Any

import qt
import slicer

from density_matching._host import Cancelled, InputError, patiently

from ..scene.releasing import releasing
from ..worker import exchange
from ..worker.exchange import Steps, T, finish
from ..worker.kept import Kept
from ..worker.process import WorkerProcess, new_folder
from . import Job, WorkerError
from .aside import IDLE, aside

TURN_SECONDS = 0.015
_DONE = object()


class JobQueue:
    def __init__(self) -> None:
        self.process: WorkerProcess | None = None
        self._jobs: dict[Job, Steps[Any]] = {}
        self._in_turn = self._stops_when_idle = False
        self._sent: dict[str, tuple[object, Any]] = {}  # with the first job, for the worker to keep
        self._chores: list[Steps[None]] = []  # each turn takes one step of the first
        self._timer = qt.QTimer()
        self._timer.setInterval(5)
        self._timer.connect("timeout()", self._take_turn)
        slicer.mrmlScene.AddObserver(slicer.vtkMRMLScene.StartCloseEvent, self._on_scene_closing)
        slicer.app.connect("aboutToQuit()", self.close)
        atexit.register(self.stop_worker)

    @property
    def is_idle(self) -> bool:
        return not (self._jobs or self._chores)

    def stage_of(self, job: Job) -> str:
        """What the job is doing, or waiting for."""
        first = next(iter(self._jobs), job)
        stage = first.reports[-1].stage if first.reports else "Preparing"
        return stage if first is job else f"Waiting for an earlier step: {stage}"

    def submit(self, job: Job) -> Job:
        self._jobs[job] = self._life_of(job)
        self._timer.start()
        return job

    def kept(self, name: str, key: object, read: Steps[Any]) -> Steps[Kept]:
        """Among a job's inputs: the value of `read`, which is not even run if the worker keeps it as `key` already."""
        assert self.process
        if name in self.process.kept and self.process.kept[name][0] == key:
            return Kept(name, self.process.kept[name][1])
        self.process.kept.pop(name, None)
        value = yield from read
        self._sent[name] = (key, getattr(value, "grid", None))
        return Kept(name, self._sent[name][1], value)

    def let_go(self, *contents: Any) -> None:
        """Images and VTK transforms that are about to be replaced, to be freed over the next turns."""
        self._chores += map(releasing, filter(None, contents))
        self._timer.start()

    def release_memory(self) -> None:
        """End the worker as soon as it has no job."""
        self._stops_when_idle = not self.is_idle
        if self.is_idle and self.process:
            self._chores.append(self._retire_worker())
            self._timer.start()

    def stop_worker(self) -> None:
        """At once. The next job starts a new one."""
        if self.process:
            self.process.stop()
            self.process = None

    def close(self) -> None:
        """End every job and the worker at once."""
        for job in self._jobs:
            job.cancel()
        finish(aside(self.stop_worker))  # after any work on its files
        for job in list(self._jobs):
            self._end(job, Cancelled("Cancelled."))
        self._chores.clear()

    def _on_scene_closing(self, *_: object) -> None:
        for job in self._jobs:
            if job.ends_with_scene:
                job.cancel("Cancelled, because the scene was closed.")

    def _take_turn(self) -> None:
        # Loading or closing a scene lets events through while the scene is only half there.
        if self._in_turn or slicer.mrmlScene.IsImporting() or slicer.mrmlScene.IsClosing():
            return
        self._in_turn = True
        try:
            if self._chores and next(self._chores[0], _DONE) is _DONE:
                del self._chores[0]
            for place, job in enumerate(list(self._jobs)):
                for node in job.nodes:
                    if node.GetScene() is None:
                        job.cancel(f"Cancelled, because “{node.GetName()}” was deleted.")
                if place == 0 or job.cancelled_at is not None:
                    self._advance(job)
        finally:
            self._in_turn = False
            self._rest_if_idle()

    def _rest_if_idle(self) -> None:
        if self.is_idle:
            self._timer.stop()
            if self._stops_when_idle:
                self.release_memory()

    def _advance(self, job: Job) -> None:
        deadline, reported = time.monotonic() + TURN_SECONDS, len(job.reports)
        try:
            while next(self._jobs[job]) is not IDLE and time.monotonic() < deadline:
                pass
        except StopIteration as end:
            job.value = end.value
            self._end(job, None)
        except (Cancelled, InputError, WorkerError) as error:
            self._end(job, error)
        except Exception as error:
            logging.exception("Density Matching could not finish its %s job", job.kind)
            self._end(job, WorkerError(f"{type(error).__name__}: {error}"))
        else:
            if len(job.reports) > reported:
                for each in list(self._jobs):  # those that wait may want to say what for
                    _notify(each)

    def _end(self, job: Job, error: Exception | None) -> None:
        self._jobs.pop(job).close()
        self._rest_if_idle()
        # A finished job may be kept for its message; it must not keep whole volumes alive.
        job.finished, job.error, job.inputs, job.nodes = True, error and error.with_traceback(None), {}, ()
        _notify(job)
        job.listeners.clear()  # they refer to the job, which would then wait for the garbage collector

    def _life_of(self, job: Job) -> Steps[Any]:
        job.raise_if_cancelled()
        if self.process and (self.process.exit_code is not None or not (yield from aside(self.process.folder.is_dir))):
            yield from self._retire_worker()
        process, folder = yield from aside(self._prepare_worker, slicer.app.temporaryPath)
        self._sent = {}
        try:
            outcome, value = yield from self._exchange(job, process, folder)
        except Exception:
            yield from _tidy(process, folder)
            raise
        tidying = _tidy(process, folder)
        if outcome != "done":
            yield from tidying
            job.raise_if_cancelled()
            raise {"cancelled": Cancelled, "refused": InputError, "failed": WorkerError}[outcome](value)
        process.kept |= self._sent
        if job.prepare:  # while the folder goes
            value = yield from _until_cancelled(job, job.prepare(value))
        yield from tidying
        yield IDLE  # publishing gets a turn of its own
        if not job.writes_files:
            job.raise_if_cancelled()
        return job.publish(value)

    def _prepare_worker(self, temporary_folder: str) -> tuple[WorkerProcess, Path]:
        """With a folder for one job."""
        try:
            process = self.process = self.process or WorkerProcess(temporary_folder)
        except OSError as error:
            raise WorkerError(f"The computing process could not be started: {error}") from error
        try:
            folder = new_folder(process.folder)
            (folder / exchange.PROGRESS).touch()
        except OSError as error:
            raise WorkerError(f"Slicer's temporary folder cannot be written: {error}") from error
        return process, folder

    def _exchange(self, job: Job, process: WorkerProcess, folder: Path) -> Steps[tuple[str, Any]]:
        inputs = job.inputs if isinstance(job.inputs, dict) else (yield from _until_cancelled(job, job.inputs))
        request = exchange.write((job.kind, inputs), folder / exchange.REQUEST)
        del inputs
        yield from aside(finish, _until_cancelled(job, request))
        try:
            yield from _await_reply(job, process, folder)
        except Exception:
            yield from self._retire_worker()
            raise
        reply = exchange.read(folder / exchange.REPLY)
        return (yield from aside(finish, reply if job.writes_files else _until_cancelled(job, reply)))

    def _retire_worker(self) -> Steps[None]:
        process, self.process = self.process, None
        return _logged(aside(process.stop if process else str))


def _await_reply(job: Job, process: WorkerProcess, folder: Path) -> Steps[None]:
    offset = 0
    while True:
        answered = yield from aside((folder / exchange.REPLY).exists)
        reports, offset = yield from aside(exchange.read_progress, folder / exchange.PROGRESS, offset)
        job.reports += reports
        if answered:
            return
        if process.exit_code is not None:
            raise WorkerError(
                f"The computing process stopped unexpectedly (code {process.exit_code}); Slicer's log has the "
                f"details. Memory may have run out. {exchange.ON_MEMORY}"
            )
        if job.cancelled_at is not None:
            yield from aside(patiently, (folder / exchange.CANCEL).touch)
            if time.monotonic() - job.cancelled_at > job.patience:
                job.raise_if_cancelled()
        yield IDLE


def _tidy(process: WorkerProcess, folder: Path) -> Steps[None]:
    def tidy() -> str:
        shutil.rmtree(folder, ignore_errors=True)
        return process.new_output()

    return _logged(aside(tidy))


def _logged(output: Steps[str]) -> Steps[None]:
    if text := (yield from output):
        logging.info("Density Matching worker:\n%s", text)


def _until_cancelled(job: Job, steps: Steps[T]) -> Steps[T]:
    try:
        while True:
            job.raise_if_cancelled()
            yield next(steps)
    except StopIteration as end:
        return end.value
    finally:
        steps.close()


def _notify(job: Job) -> None:
    for listener in job.listeners:
        listener()


@functools.cache
def job_queue() -> JobQueue:
    """The one queue that the panel and all scripts share."""
    return JobQueue()
