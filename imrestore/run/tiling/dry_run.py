"""A dry run on the sample, which fixes what a solver would otherwise decide as it goes.

At the default tolerance, single pixels are still several 8-bit levels from their limit. So tiles
agree with each other, and with a whole run, only if all take the same steps and equally many. A
tile that needs more carries on by itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imrestore.image.arrays import Array
from imrestore.priors import ConvexPrior
from imrestore.run.chain import Chain
from imrestore.solvers.bregman import Balance, linearized_admm
from imrestore.solvers.driver import Solution, Watch, drive
from imrestore.solvers.forms import States
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem
from imrestore.solvers.registry import SOLVERS, fastest, start
from imrestore.steps.minimisation import Minimisation

Penalties = dict[int, list[float]]  # the dual step of each term, by the iteration that set it


@dataclass(frozen=True)
class Paced(Method):
    """Takes the dry run's steps. It stops at `iterations` or, if it has not converged by then and
    the dry run was not `exact`, at a later stop.
    """

    iterations: int = 0
    penalties: Penalties = field(default_factory=dict)
    exact: bool = False  # the sample was the whole image

    def stops(self) -> Iterator[int]:
        """The iterations at which the run is tested for convergence."""
        k = self.iterations
        while k < self.max_iter:
            yield k
            k += 10 * (1 + k // 30)
        yield self.max_iter

    def __call__(self, problem: Problem, watch: Watch) -> Solution:
        stops = list(self.stops())[: 1 if self.exact else None]
        name, states = _start(problem, self, _Replay(self.penalties))
        limits = (self.rule, self.tol, stops[-1])
        solution = drive(problem, states, name, *limits, watch, stops, settling=self.settling)
        done = self.exact and self.iterations < self.max_iter
        return replace(solution, converged=done or solution.converged)


class _Recording(Balance):
    def __init__(self) -> None:
        self.penalties: Penalties = {}

    def update(self, k: int, *state: Any) -> list[float]:
        self.penalties[k] = super().update(k, *state)
        return self.penalties[k]


class _Replay(Balance):
    def __init__(self, penalties: Penalties) -> None:
        self._penalties = penalties

    def update(self, k: int, *state: Any) -> list[float]:
        nus: Sequence[float] = state[0]
        if not self._penalties or any(len(p) < len(nus) for p in self._penalties.values()):
            return super().update(k, *state)
        # The dry run may have had to split the data term, which comes first.
        return list(self._penalties.get(k, nus)[-len(nus) :])


def _start(problem: Problem, method: Method, balance: Balance) -> tuple[str, States]:
    name, parameters = fastest(problem, bool(method.settling))
    if SOLVERS[name].iterate is linearized_admm:
        return name, linearized_admm(problem, balance=balance, **parameters)
    return start(problem, name, parameters)


def paced_like_tiles(chain: Chain, z: Array) -> Chain:
    """Returns the chain for a whole run that tiles would agree with."""
    # ROF settles pixel by pixel, to well within a level, so its whole run need not keep step.
    plan = chain.minimisation
    return (
        paced(chain, z)
        if plan and not plan.is_rof and len(plan.formulation.sample(z)) > 1
        else chain
    )


def paced(chain: Chain, z: Any, neighbours: Sequence[Any] = ()) -> Chain:
    """Returns the chain with its solver held to the steps of a dry run on a sample of z."""
    if not (plan := chain.minimisation):
        return chain
    method, prior = plan.method, plan.prior
    automatic = not method.named and method.rule != "change" and method.tol > 0
    if not (automatic and isinstance(prior, ConvexPrior)):
        return chain
    sample = plan.formulation.sample(z)
    exact = len(sample) == 1 and (plan.formulation.direct or plan.boundary != "periodic")
    trial, z, tol = (plan, sample[0], method.tol) if exact else _stand_in(plan, sample)
    others = [np.concatenate(list(plan.formulation.sample(n)), axis=-1) for n in neighbours]
    seen, recording = trial.observe(chain.repaired(z, others)), _Recording()
    problem, settling = prior.problem(seen), method.judging(seen.frame, seen.known).settling
    name, states = _start(problem, method, recording)
    limits = (method.rule, tol, method.max_iter)
    iterations = drive(problem, states, name, *limits, Watch(), settling=settling).iterations
    method = Paced(
        **vars(method), iterations=iterations, penalties=recording.penalties, exact=exact
    )
    return chain.with_minimisation(replace(plan, method=method))


def _stand_in(plan: Minimisation, sample: Array) -> tuple[Minimisation, Array, float]:
    """Returns a small problem that behaves like that of the whole image, and its tolerance."""
    if plan.formulation.direct:  # the sample may be the easier part
        return plan, np.concatenate(list(sample), axis=-1), 0.8 * plan.method.tol
    # One typical block, since seams would contradict the blur. The rim settles last, and a block
    # has far more of it than the image.
    contrasts = [np.std(b[np.isfinite(b)]) if np.isfinite(b).any() else -1 for b in sample]
    block = sample[np.argsort(contrasts)[2 * len(sample) // 3]]
    return replace(plan, boundary="unknown"), block, 3 * plan.method.tol
