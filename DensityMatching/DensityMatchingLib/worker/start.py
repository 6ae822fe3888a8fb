"""The script that `WorkerProcess` starts, with its orders in the environment."""

import json
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))  # Slicer does not pass the module's folder on

    from DensityMatchingLib.worker.exchange import ORDERS
    from DensityMatchingLib.worker.server import serve

    orders = json.loads(os.environ.pop(ORDERS))
    serve(Path(orders["folder"]), orders["slicer_process"])
