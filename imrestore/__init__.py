"""Image restoration by fixed-point proximity algorithms.

The public names are those below, and those of `imrestore.operators` and `imrestore.functions`.
They load on first use, so that the command starts without NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imrestore import functions, operators
    from imrestore.api import (
        ct,
        deblur,
        degrade,
        denoise,
        fix,
        inpaint,
        merge,
        mri,
        restore,
        upscale,
    )
    from imrestore.errors import RestoreError, RestoreWarning
    from imrestore.pipeline.result import Result
    from imrestore.problem import Problem
    from imrestore.solvers import solve

__all__ = [
    "Problem",
    "RestoreError",
    "RestoreWarning",
    "Result",
    "ct",
    "deblur",
    "degrade",
    "denoise",
    "fix",
    "functions",
    "inpaint",
    "merge",
    "mri",
    "operators",
    "restore",
    "solve",
    "upscale",
]
_HOMES = {
    "Problem": "problem",
    "solve": "solvers",
    "RestoreError": "errors",
    "RestoreWarning": "errors",
}


def __getattr__(name: str) -> Any:
    if name in ("functions", "operators"):
        return importlib.import_module(f"imrestore.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'imrestore' has no attribute {name!r}")
    return getattr(importlib.import_module(f"imrestore.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
