"""Image restoration by fixed-point proximity algorithms.

The public names are those below, and those of `imrestore.operators` and `imrestore.functions`.
They load on first use, so that the command starts without NumPy.
"""

from typing import TYPE_CHECKING

import lazy_loader

from imrestore.steps import STEPS

if TYPE_CHECKING:
    from imrestore import functions as functions
    from imrestore import operators as operators
    from imrestore.api import *  # noqa: F403
    from imrestore.errors import RestoreError as RestoreError
    from imrestore.errors import RestoreWarning as RestoreWarning
    from imrestore.run.experiments.conduct import experiment as experiment
    from imrestore.run.result import Result as Result
    from imrestore.solvers import solve as solve
    from imrestore.solvers.problem import Problem as Problem

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submodules=["functions", "operators"],
    submod_attrs={
        "api": [*STEPS, "degrade", "restore"],
        "errors": ["RestoreError", "RestoreWarning"],
        "run.experiments.conduct": ["experiment"],
        "run.result": ["Result"],
        "solvers": ["solve"],
        "solvers.problem": ["Problem"],
    },
)
