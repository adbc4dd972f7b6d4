"""Hides the fused loops of total variation, which only some solvers can use, for a fair race."""

from functools import cached_property

from imrestore.solvers.forms import Unsuitable
from imrestore.solvers.problem import Problem, Term
from imrestore.solvers.registry import SOLVERS


class _PlainTerm(Term):
    @cached_property
    def tv(self) -> None:
        return None


def has_fused_loops(problem: Problem) -> bool:
    return any(term.tv for term in problem.terms)


def unfused(problem: Problem) -> Problem:
    """Returns the same sum, which can be reached only through its operators and proxes."""
    plain = Problem([_PlainTerm(t.f, t.A, t.window) for t in problem.terms], problem.start)
    plain.scale = problem.scale
    plain.bounds = problem.bounds
    return plain


def needs_fused_loops(name: str, problem: Problem) -> bool:
    """Returns whether a built-in solver can take this problem only in its compiled form."""
    return _fits(name, problem) and not _fits(name, unfused(problem))


def _fits(name: str, problem: Problem) -> bool:
    try:
        SOLVERS[name].form(problem)
    except Unsuitable:
        return False
    return True
