"""A choice of solver, with its stopping rule."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from imrestore.errors import warn
from imrestore.image.arrays import Array, Window
from imrestore.solvers import custom, registry
from imrestore.solvers.driver import Solution, Watch, drive
from imrestore.solvers.forms import States
from imrestore.solvers.problem import Problem
from imrestore.solvers.settling import Settling
from imrestore.solvers.unfused import needs_fused_loops, unfused


class Started(NamedTuple):
    problem: Problem  # as the solver sees it
    states: States
    name: str


@dataclass(frozen=True)
class Method:
    name: custom.Choice = "auto"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    rule: str = "auto"
    tol: float = 0.0
    max_iter: int = 0
    settling: Settling | None = None  # lets the run end before it meets the tolerance
    fused: bool = True  # the solver may use the fused loops of total variation

    @property
    def named(self) -> bool:
        return self.name != "auto"

    def judging(self, frame: Window, known: Array | None) -> Self:
        """Returns the method with only these pixels to tell whether the run has settled."""
        own = self.settling and self.settling._replace(frame=frame, known=known)
        return replace(self, settling=own)

    def started(self, problem: Problem) -> Started:
        """Returns the solver's iterates, none of which is computed yet."""
        if not custom.is_built_in(self.name):
            problem = problem if self.fused else unfused(problem)
            states = custom.states(problem, self.name, self.parameters)
            return Started(problem, states, custom.name_of(self.name))
        name, parameters = str(self.name), self.parameters
        if not self.fused:
            if not self.named and problem.tv_form:
                name, parameters = registry.fastest(problem)
            if name != "auto" and needs_fused_loops(name, problem):
                warn(f"{name} has only a compiled form, so its seconds are not like for like")
            else:
                problem = unfused(problem)
        name, states = registry.start(problem, name, parameters, bool(self.settling))
        return Started(problem, states, name)

    def __call__(self, problem: Problem, watch: Watch) -> Solution:
        judge = None if custom.is_built_in(self.name) else custom.EnergyJudge(problem)
        limits = (self.rule, self.tol, self.max_iter)
        return drive(*self.started(problem), *limits, watch, settling=self.settling, judge=judge)
