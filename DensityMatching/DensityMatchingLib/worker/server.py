"""The worker's loop: take a request, run its job, leave a reply."""

import faulthandler
import os
import shutil
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path
from typing import Any

from density_matching._host import Cancelled, InputError, Progress

from . import exchange, kept
from .jobs import job_function
from .seen import resolved


def serve(folder: Path, slicer_process: int) -> None:
    faulthandler.enable()
    tempfile.tempdir = str(folder)  # so that a job that is killed leaves nothing either
    (folder / exchange.PROCESS_ID).write_text(f"{os.getpid()}\n")
    threading.Thread(target=_end_with, args=(slicer_process, folder), daemon=True).start()
    while folder.is_dir():
        for request in sorted(folder.glob(f"*/{exchange.REQUEST}")):
            _answer(request.parent)
        time.sleep(0.005 if kept.values else 0.05)  # a live change must not wait


def _answer(folder: Path) -> None:
    taken = (folder / exchange.REQUEST).replace(folder / exchange.TAKEN)
    reply: tuple[str, Any]
    try:
        reply = ("done", _run(taken))
    except Cancelled:
        reply = ("cancelled", "")
    except InputError as error:
        reply = ("refused", str(error))
    except MemoryError:
        reply = ("failed", "There is not enough memory. Choose a coarser resolution, or crop the volumes.")
    except Exception as error:
        traceback.print_exc()
        reply = ("failed", f"{type(error).__name__}: {error}")
    try:
        exchange.finish(exchange.write(reply, folder / exchange.REPLY))
    except OSError as error:
        reply = ("failed", f"The result could not be written to Slicer's temporary folder: {error}")
        exchange.finish(exchange.write(reply, folder / exchange.REPLY))


def _run(request: Path) -> Any:
    kind, inputs = exchange.finish(exchange.read(request))
    request.unlink()
    with request.with_name(exchange.PROGRESS).open("ab", buffering=0) as reports:

        def report(progress: Progress) -> None:
            if request.with_name(exchange.CANCEL).exists():
                raise Cancelled
            reports.write(exchange.progress_line(progress))

        return job_function(kind)(report, **resolved(inputs))


def _end_with(process: int, folder: Path) -> None:
    """If Slicer crashes, nobody else will stop this process or remove the patient's images."""
    if sys.platform == "win32":
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, process), _winapi.INFINITE)
    else:
        try:
            while True:
                os.kill(process, 0)
                time.sleep(0.25)
        except OSError:
            pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)
