"""Every solver by name, with the form of problem that it needs and the parameters it takes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, get_args

import msgspec

from imrestore.errors import ConfigError, unknown
from imrestore.solvers import bregman, fixed_point, forms, multi_step, primal_dual, split, two_step
from imrestore.solvers.forms import States, Unsuitable
from imrestore.solvers.problem import Problem


class Solver(NamedTuple):
    iterate: Callable[..., States]
    form: Callable[[Problem], Any]


SOLVERS = {
    "pd": Solver(primal_dual.pd, forms.prox_form),
    "pd-accel": Solver(primal_dual.pd_accel, forms.strongly_convex_form),
    "two-step": Solver(two_step.two_step, forms.prox_form),
    "two-step-gs": Solver(two_step.two_step_gs, forms.sweep_form),
    "implicit": Solver(two_step.implicit, forms.prox_form),
    "fp2o": Solver(fixed_point.fp2o, forms.proximal_form),
    "split-bregman": Solver(bregman.split_bregman, forms.any_form),
    "admm-cg": Solver(bregman.admm_cg, forms.any_form),
    "improved-bregman": Solver(bregman.improved_bregman, forms.any_form),
    "linearized-admm": Solver(bregman.linearized_admm, forms.any_form),
    "double-alm": Solver(bregman.double_alm, forms.any_form),
    "pdfp2o": Solver(fixed_point.pdfp2o, forms.smooth_form),
    "fp2o-qn": Solver(fixed_point.fp2o_qn, forms.smooth_form),
    "ifp2o": Solver(fixed_point.ifp2o, forms.invertible_form),
    "pfbs": Solver(fixed_point.pfbs, forms.smooth_form),
    "siu": Solver(fixed_point.siu, forms.smooth_form),
    "fpgs": Solver(split.fpgs, forms.any_form),
    "implicit-split": Solver(split.implicit_split, forms.any_form),
    "implicit-three-term": Solver(split.implicit_three_term, forms.any_form),
    "implicit-skew": Solver(split.implicit_skew, forms.any_form),
    "implicit-general": Solver(multi_step.implicit_general, forms.prox_form),
    "multi-step": Solver(multi_step.multi_step, forms.prox_form),
}
INTERNAL = ("balance", "tuned_start", "until_settled")  # parameters that no config can set
MAY_BE_ZERO_OR_LESS = ("theta", "kappa", "inner_start")


def fastest(problem: Problem, until_settled: bool = False) -> tuple[str, dict[str, Any]]:
    """The solver and parameters that `auto` stands for. With `until_settled`, the run will end
    when its picture has settled, which is before a tight tolerance is met.
    """
    if not problem.tv_form:
        return "linearized-admm", {"tuned_start": True, "until_settled": until_settled}
    data = problem.tv_form[0]
    if data.convexity:
        return "pd-accel", {"relaxation": 1.8, "gamma": 0.8, "step": 1 / data.convexity}
    # Under an L1 term, outliers have far to travel, which favours a longer primal step.
    return "pd", {"relaxation": 1.9, "step": None if data.is_smooth else 0.011 * problem.scale}


def checked(name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, converted to the types in the solver's signature."""
    if name == "auto":
        if parameters:
            key = next(iter(parameters))
            raise ConfigError(f"solver.{key} needs a named solver; set solver.name or --solver")
        return {}
    if name not in SOLVERS:
        raise unknown("solver", name, ["auto", *SOLVERS])
    _, *own = inspect.signature(SOLVERS[name].iterate).parameters.values()
    known = {p.name: p for p in own if p.name not in INTERNAL}
    result = {}
    for key, given in parameters.items():
        if key not in known:
            raise unknown(f"parameter of {name}", f"solver.{key}", [f"solver.{k}" for k in known])
        try:
            result[key] = value = msgspec.convert(given, known[key].annotation, strict=False)
        except msgspec.ValidationError as error:
            if choices := _words_in(known[key].annotation):
                raise unknown(f"solver.{key}", given, choices) from None
            raise ConfigError(f"solver.{key} cannot be {given!r}: {error}") from None
        least = -1e30 if key in MAY_BE_ZERO_OR_LESS else 0
        if type(value) in (int, float) and not least < value < 1e30:
            wanted = "finite" if least else "positive and finite"
            raise ConfigError(f"solver.{key} must be {wanted}, not {value:g}")
    return result


def _words_in(annotation: Any) -> list[str]:
    """Returns the words that a Literal allows, also within a union."""
    if isinstance(annotation, str):
        return [annotation]
    return [word for part in get_args(annotation) for word in _words_in(part)]


def start(
    problem: Problem, name: str, parameters: Mapping[str, Any], until_settled: bool = False
) -> tuple[str, States]:
    """Returns the solver's name, with "auto" resolved, and a generator of its iterates."""
    parameters = checked(name, parameters)
    if name == "auto":
        name, parameters = fastest(problem, until_settled)
    solver = SOLVERS[name]

    def states() -> States:
        try:
            yield from solver.iterate(solver.form(problem), **parameters)
        except Unsuitable as reason:
            able = [n for n, s in SOLVERS.items() if s.form != solver.form and _fits(s, problem)]
            raise Unsuitable(
                f"{name} cannot solve this problem: {reason}. These can: auto, {', '.join(able)}"
            ) from None

    return name, states()


def _fits(solver: Solver, problem: Problem) -> bool:
    try:
        solver.form(problem)
    except Unsuitable:
        return False
    return True
