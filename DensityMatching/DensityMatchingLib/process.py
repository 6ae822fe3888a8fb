"""Starting and stopping the worker process."""

import contextlib
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .worker import exchange


class WorkerProcess:
    """One life of the worker, with the private folder that goes when it does."""

    def __init__(self, temporary_folder: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="DensityMatching-", dir=temporary_folder))
        self._logged = 0
        script = Path(__file__).with_name("worker") / "start.py"
        try:
            with (self.folder / exchange.LOG).open("ab") as log:
                self._child = subprocess.Popen(
                    [sys.executable, str(script), str(self.folder), str(os.getpid())],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                    start_new_session=True,
                )
        except OSError:
            shutil.rmtree(self.folder, ignore_errors=True)
            raise

    @property
    def exit_code(self) -> int | None:
        """None while it lives."""
        return self._child.poll()

    @property
    def process_id(self) -> int | None:
        """Of the interpreter itself, once it has started. Our own child may be only Slicer's launcher."""
        with contextlib.suppress(OSError, ValueError):
            text = (self.folder / exchange.PROCESS_ID).read_text()
            return int(text) if text.endswith("\n") else None
        return None

    def copy_output_to_log(self) -> None:
        with contextlib.suppress(OSError), (self.folder / exchange.LOG).open("rb") as log:
            log.seek(self._logged)
            output = log.read()
            self._logged += len(output)
            if output.strip():
                logging.info("Density Matching worker:\n%s", output.decode(errors="replace").rstrip())

    def stop(self) -> None:
        if self.exit_code is None:
            with contextlib.suppress(OSError):
                if sys.platform != "win32":
                    os.killpg(self._child.pid, signal.SIGKILL)  # the launcher, the interpreter and its children
                elif interpreter := self.process_id:
                    os.kill(interpreter, signal.SIGTERM)
            self._child.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(0.2)
        self.copy_output_to_log()
        # Windows frees a killed process's files a moment later. A worker that was missed ends when its folder goes.
        for _ in range(5):
            shutil.rmtree(self.folder, ignore_errors=True)
            if not self.folder.exists():
                break
            time.sleep(0.02)
