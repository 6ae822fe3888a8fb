"""Starting and stopping the worker process."""

import contextlib
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from . import exchange

# Slicer 5.10's launcher garbles arguments that are not ASCII on Windows, so paths travel as JSON in the environment.
STARTER = (
    f"import json,os,runpy;runpy.run_path(json.loads(os.environ['{exchange.ORDERS}'])['script'],run_name='__main__')"
)


def python_program() -> str:
    """As `slicer.util` finds it. `sys.executable` is the application itself until Slicer has finished starting."""
    if "python" in Path(sys.executable).name.lower():
        return sys.executable
    if found := shutil.which("PythonSlicer"):
        return found
    raise OSError("PythonSlicer, which comes with Slicer, is not on the search path; start Slicer by its launcher.")


class WorkerProcess:
    """One life of the worker, with the private folder that goes when it does."""

    def __init__(self, temporary_folder: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="DensityMatching-", dir=temporary_folder))
        self._logged = 0
        self.kept: dict[str, tuple[object, Any]] = {}  # by name: what the worker keeps it as, and its grid
        script = Path(__file__).with_name("start.py")
        orders = {"script": str(script), "folder": str(self.folder), "slicer_process": os.getpid()}
        environment = os.environ | {
            exchange.ORDERS: json.dumps(orders),
            "ITK_AUTOLOAD_PATH": "",  # Slicer's plug-ins do not fit SimpleITK's own ITK
            "PYTHONSAFEPATH": "1",  # nothing in the current folder may shadow a module
        }
        try:
            with (self.folder / exchange.LOG).open("ab") as log:
                self._child = subprocess.Popen(
                    [python_program(), "-c", STARTER],
                    env=environment,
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
