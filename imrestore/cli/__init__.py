"""The command line. Nothing here imports NumPy until a command runs."""

import os
import sys

from imrestore.run import stopping

GRACE = 1.0  # seconds


def main() -> None:
    # We never multiply large matrices, and idle BLAS threads would spin against ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # the shell closed it
            setattr(sys, name, open(os.devnull, mode))  # noqa: PTH123, SIM115
    try:
        stopping.obey_signals(GRACE)
        from imrestore.cli.app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = stopping.STATUS
    sys.exit(status)
