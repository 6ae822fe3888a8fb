"""The worker's loop: take a request, run its job, leave a reply."""

import contextlib
import faulthandler
import os
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from concurrent import futures
from pathlib import Path
from typing import Any

from density_matching._host import Cancelled, InputError, Progress, patiently

from . import exchange, kept, lifetime
from .jobs import ABANDONED_ON_CANCEL, job_function
from .seen import resolved

_aside = futures.ThreadPoolExecutor(1, "whole-run")  # one at a time, so an abandoned run frees its memory first


def serve(folder: Path, slicer_process: int) -> None:
    faulthandler.enable()
    lifetime.take_children_along()
    tempfile.tempdir = str(folder)  # so that a job that is killed leaves nothing either
    (folder / exchange.PROCESS_ID).write_text(f"{os.getpid()}\n")
    watcher = threading.Thread(target=lifetime.end_with, args=(slicer_process, folder), daemon=True)
    watcher.start()
    try:
        while folder.is_dir():
            for request in sorted(folder.glob(f"*/{exchange.REQUEST}")):
                _answer(request.parent)
            time.sleep(0.005 if kept.values else 0.05)  # a live change must not wait
    finally:
        if lifetime.is_orphaned.is_set():
            watcher.join()


def _answer(folder: Path) -> None:
    patiently(lambda: (folder / exchange.REQUEST).replace(folder / exchange.TAKEN))
    kind = ""
    reply: tuple[str, Any]
    try:
        kind, inputs = exchange.finish(exchange.read(folder / exchange.TAKEN))
        with contextlib.suppress(OSError):  # it goes with its folder at the latest
            patiently((folder / exchange.TAKEN).unlink)
        inputs = resolved(inputs)
        reply = ("done", _run(kind, inputs, folder))
        del inputs
    except Cancelled:
        reply = ("cancelled", "")
    except InputError as error:
        reply = ("refused", str(error))
    except MemoryError:
        reply = ("failed", f"There is not enough memory. {exchange.ON_MEMORY}")
    except Exception as error:
        traceback.print_exc()
        reply = ("failed", f"{type(error).__name__}: {error}")
    try:
        with contextlib.closing(exchange.write(reply, folder / exchange.REPLY)) as steps:
            for _ in steps:
                if kind in ABANDONED_ON_CANCEL and (folder / exchange.CANCEL).exists():
                    raise Cancelled
        return
    except Cancelled:
        reply = ("cancelled", "")
    except OSError as error:
        reply = ("failed", f"The result could not be written to Slicer's temporary folder: {error}")
    exchange.finish(exchange.write(reply, folder / exchange.REPLY))


def _run(kind: str, inputs: dict[str, Any], folder: Path) -> Any:
    function, cancelled = job_function(kind), threading.Event()

    def listen() -> None:
        if cancelled.is_set() or (folder / exchange.CANCEL).exists():
            cancelled.set()  # an abandoned job outlasts its folder
            raise Cancelled

    with exchange.opened(folder / exchange.PROGRESS, "ab", buffering=0) as reports:

        def report(progress: Progress) -> None:
            listen()
            reports.write(exchange.progress_line(progress))

        if kind in ABANDONED_ON_CANCEL:
            return _run_aside(lambda: function(report, **inputs), listen)
        return function(report, **inputs)


def _run_aside(work: Callable[[], Any], listen: Callable[[], None]) -> Any:
    """A Cancel is answered at once, even during a long step. The work then ends at its next report, unheard."""
    running = _aside.submit(work)
    try:
        while not futures.wait([running], 0.005).done:
            listen()
    finally:
        running.cancel()  # if it is still waiting for its turn
    return running.result()
