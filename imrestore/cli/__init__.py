"""The command line. Nothing here imports NumPy until a command runs."""

import gc
import os
import signal
import sys
from typing import Any


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt  # unwinds, which removes any half-written file


def main() -> None:
    # We never multiply large matrices, and idle BLAS threads would spin against ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, _interrupt)
    # Imports make many objects and no garbage. Collecting among them takes a tenth of a short run.
    gc.set_threshold(100_000)
    try:
        from imrestore.cli.app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    gc.freeze()
    sys.exit(status)
