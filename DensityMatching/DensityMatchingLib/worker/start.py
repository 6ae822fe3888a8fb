"""The script that Slicer starts: start.py FOLDER SLICER_PROCESS_ID."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Slicer does not pass the module's folder on to its children, and this script's own must not shadow anything.
    here = Path(__file__).resolve().parent
    sys.path[:] = [str(here.parents[1]), *(entry for entry in sys.path if Path(entry).resolve() != here)]

    from DensityMatchingLib.worker.server import serve

    serve(Path(sys.argv[1]), int(sys.argv[2]))
