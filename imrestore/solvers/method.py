"""A choice of solver, with its stopping rule."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from imrestore.image.arrays import Array, Window
from imrestore.solvers.driver import Solution, Watch, drive
from imrestore.solvers.problem import Problem
from imrestore.solvers.registry import start
from imrestore.solvers.settling import Settling


@dataclass(frozen=True)
class Method:
    name: str = "auto"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    rule: str = "auto"
    tol: float = 0.0
    max_iter: int = 0
    settling: Settling | None = None  # lets the run end before it meets the tolerance

    @property
    def named(self) -> bool:
        return self.name != "auto"

    def judging(self, frame: Window, known: Array | None) -> Self:
        """Whether the run has settled, by these pixels alone."""
        own = self.settling and self.settling._replace(frame=frame, known=known)
        return replace(self, settling=own)

    def __call__(self, problem: Problem, watch: Watch) -> Solution:
        name, states = start(problem, self.name, self.parameters, bool(self.settling))
        limits = (self.rule, self.tol, self.max_iter)
        return drive(problem, states, name, *limits, watch, settling=self.settling)
