"""Each solver is the published iteration, and the driver treats all alike."""

import contextlib
import functools
import inspect
import itertools

import numpy as np
import pytest
import reference
from reference import PSF, small_image

import imrestore
from imrestore import Problem, RestoreError, RestoreWarning, solve
from imrestore.errors import Diverged
from imrestore.functions import AbsoluteDistance, Box, GroupNorm, SquaredDistance
from imrestore.operators import Convolution, Gradient
from imrestore.solvers import linear
from imrestore.solvers.forms import State, Unsuitable
from imrestore.solvers.multi_step import BACKWARD_STEP, THREE_STEPS
from imrestore.solvers.registry import INTERNAL, SOLVERS, start

Z, LAM = small_image("rof"), 9.0
TV = GroupNorm((0, 1)), Gradient(Z.shape, 2)
ROF = Problem([SquaredDistance(Z, LAM), TV], Z)
L1 = Problem([AbsoluteDistance(Z, 1.1), TV], Z)
BLURRED = SquaredDistance(Z, LAM), Convolution(PSF, Z.shape, "reflect")
L2 = Problem([BLURRED, TV], Z)

z = Z.ravel()
B = np.vstack([d.toarray() for d in reference.differences(Z.shape[1:])])
K = reference.blur_matrix(PSF, Z.shape[1:], "reflect")[0].toarray()


def iterates(problem, name, count=15, **parameters):
    states = start(problem, name, parameters)[1]
    return np.array([next(states).x.ravel().copy() for _ in range(count + 1)])


def project(y):
    y = y.reshape(2, -1)
    return (y / np.maximum(np.hypot(*y), 1)).ravel()


@pytest.mark.parametrize(
    ("problem", "first", "second"),
    [
        (L1, ("two-step", {"theta": 1}), ("pd", {})),
        (L2, ("two-step", {"theta": 1}), ("pd", {})),
        (ROF, ("pdfp2o", {"gamma": 1, "ell": 0.12}), ("fp2o", {"ell": 0.12})),
        (ROF, ("improved-bregman", {"theta": 1}), ("split-bregman", {})),
        (L1, ("improved-bregman", {"theta": 1}), ("split-bregman", {})),
        (L2, ("implicit-split", {"gamma": 1, "inner_start": "current"}), ("fpgs", {})),
    ],
)
def test_the_identities_of_the_papers(problem, first, second):
    one, other = (iterates(problem, name, **parameters) for name, parameters in (first, second))
    assert np.allclose(one, other, atol=1e-12) and not np.allclose(one[-1], one[-2])


def test_fp2o_is_algorithm_1_of_chen_huang_and_zhang():
    v, ell, kappa = np.zeros(len(B)), 0.2, 0.25
    for x in iterates(ROF, "fp2o", ell=ell, kappa=kappa):
        assert np.allclose(x, z - ell * B.T @ v)
        w = B @ z + v - ell * B @ B.T @ v
        v = kappa * v + (1 - kappa) * project(w * ell * LAM) / (ell * LAM)


def test_implicit_is_lius_algorithm_2():
    a, b, theta = 0.02, 1.8 / 8 / 0.02, 0.5**0.5
    x, before, y = z, z, np.zeros(len(B))
    for found in iterates(ROF, "implicit", step=a, product=1.8):
        assert np.allclose(found, x)
        v = project((1 - theta) * b * B @ (x + before) / 2 + theta * b * B @ x + y)
        u = x - (1 + theta) * a * B.T @ v + theta * a * B.T @ y
        x, before, y = (u + a * LAM * z) / (1 + a * LAM), x, v


def test_two_step_gs_is_formula_66_swept_in_place():
    a, b = 0.03, 2 / 8 / 0.03
    xi, gram = 4 * a, B.T @ B
    x, y = z.copy(), np.zeros(len(B))
    d = B @ x / xi
    for found in iterates(L1, "two-step-gs", step=a):
        assert np.allclose(found, x)
        for i in range(len(x)):
            r = x[i] - a / xi * gram[i] @ x - a * B[:, i] @ (y - d) - z[i]
            x[i] = z[i] + np.sign(r) * max(abs(r) - 1.1 * a, 0)
        v = project(y + b * B @ x)
        y, d = v, B @ x / xi - v + y


def test_split_bregman_is_goldstein_and_oshers_iteration():
    nu, x, b = 6.0, z, np.zeros(len(B))
    for found in iterates(ROF, "split-bregman", nu=nu):
        assert np.allclose(found, x)
        d = B @ x + b - project(nu * (B @ x + b)) / nu
        b = b + B @ x - d
        x = np.linalg.solve(LAM * np.eye(len(z)) + nu * B.T @ B, LAM * z + nu * B.T @ (d - b))


def test_implicit_three_term_is_lius_3_17_with_a_prox():
    problem, gamma = Problem([BLURRED, TV, Box(0.4, 0.7)], Z), 0.02
    a1, a2 = (0.9 / gamma / A.norm**2 for A in (BLURRED[1], TV[1]))
    x, u, v, before = z, np.zeros(len(z)), np.zeros(len(B)), np.zeros(len(B))
    for found in iterates(problem, "implicit-three-term", step=gamma):
        assert np.allclose(found, x)
        p = (u + a1 * K @ (x - gamma * B.T @ (before - v) / 2) - a1 * z) / (1 + a1 / LAM)
        q = project(v + a2 * B @ (x - gamma * K.T @ (p - u)))
        x = np.clip(x - gamma * (K.T @ (2 * p - u) + B.T @ (2 * q - v)), 0.4, 0.7)
        u, v, before = p, q, v


# Every parameter of every solver, so that no default plays a part. None is a special case, such
# as θ = 1, and there are enough inner steps to solve each linear system.
PARAMETERS = {
    "step": 0.02, "product": 0.3, "relaxation": 0.9, "diagonal": False, "gamma": 0.7, "theta": 0.6,
    "inner": 30, "inner_start": "average", "ell": 0.05, "kappa": 0.2, "nu": 3.0, "c": 40.0,
    "adaptive": False, "beta": 1.2, "epsilon": 0.3, "momentum": False, "delta": 0.02,
    "direct": False, "share": 0.3, "matrices": THREE_STEPS, "matrix": BACKWARD_STEP,
}  # fmt: skip
# ifp2o extends fp2o to more problems, and admm-cg solves split-bregman's system another way.
ONE_ITERATION = {("fp2o", "ifp2o"), ("split-bregman", "admm-cg")}


def paths(name):
    """The iterates on each problem that the solver takes. All take ROF."""
    _, *own = inspect.signature(SOLVERS[name].iterate).parameters.values()
    parameters = {p.name: PARAMETERS[p.name] for p in own if p.name not in INTERNAL}
    found = {"rof": iterates(ROF, name, 6, **parameters)}
    with contextlib.suppress(Unsuitable):
        found["l2"] = iterates(L2, name, 6, **parameters)
    return found


def twins(names):
    """The pairs that, with equal parameters, stay within a thousandth of the way they travel."""
    found = {name: paths(name) for name in names}
    return {
        (one, other)
        for one, other in itertools.combinations(names, 2)
        if all(
            np.linalg.norm(path - found[other][problem]) < 1e-3 * np.linalg.norm(path - z)
            for problem, path in found[one].items()
            if problem in found[other]
        )
    }


def test_no_two_solvers_are_one_method(monkeypatch):
    # An inner solve that stops early does not make another method either.
    exact = functools.partial(linear.conjugate_gradients, rtol=1e-8)
    monkeypatch.setattr(linear, "conjugate_gradients", exact)
    assert twins(SOLVERS) == ONE_ITERATION


@pytest.mark.parametrize(
    ("name", "defaults"),
    [("pd", {"product": 0.5}), ("fpgs", {"gamma": 0.5}), ("fp2o-qn", {"kappa": 0.3})],
)
def test_a_solver_with_other_defaults_and_rounding_is_found_out(name, defaults, monkeypatch):
    retuned = functools.partial(SOLVERS[name].iterate, **defaults)

    @functools.wraps(retuned)
    def rounded(form, **parameters):
        return (State(state.x.round(6)) for state in retuned(form, **parameters))

    monkeypatch.setitem(SOLVERS, "copy", SOLVERS[name]._replace(iterate=rounded))
    assert not np.allclose(iterates(ROF, "copy"), iterates(ROF, name), atol=1e-3)
    assert twins([name, "siu", "copy"]) == {(name, "copy")}


@pytest.mark.parametrize("name", SOLVERS)
def test_docstrings_state_the_method(name):
    assert all(
        part in inspect.getdoc(SOLVERS[name].iterate) for part in ("Update:", "Bound:", "Source:")
    )


@pytest.mark.parametrize(
    ("name", "parameters", "bound"),
    [
        ("pd", {"product": 1.1}, "s² = ab‖B‖² < 1"),
        ("two-step", {"theta": 0.5, "product": 0.5}, "s² < 0.444"),
        ("implicit", {"product": 2.1}, "s²·max"),
        ("fp2o", {"ell": 0.26}, "ℓ < 2/"),
        ("pdfp2o", {"gamma": 2.1}, "γ < 2/L"),
        ("fp2o-qn", {"epsilon": 0.1, "ell": 0.5}, "ℓ ≤ 1/"),
        ("pfbs", {"gamma": 1.5, "momentum": True}, "γ < 1/L"),
        ("siu", {"delta": 1}, "δ ≤ 1/"),
        ("improved-bregman", {"c": 1}, "c > ν‖B‖²"),
        ("fpgs", {"gamma": 1.2}, "γ ≤ β"),
        ("implicit-split", {"product": 1.2}, "αᵢβ‖Aᵢ‖² < 1"),
    ],
)
def test_steps_outside_a_bound_warn_and_run(name, parameters, bound):
    with pytest.warns(RestoreWarning, match=bound):
        assert solve(ROF, name, tol=0, max_iter=3, **parameters).iterations == 3


def test_divergence_is_an_error():
    with pytest.warns(RestoreWarning), pytest.raises(Diverged, match="pdfp2o diverged"):
        solve(L2, "pdfp2o", gamma=5)


def test_gradient_methods_refuse_black_speckle_unless_given_a_step():
    black = np.where(Z < 0.4, 0, Z)[0]
    with pytest.raises(RestoreError, match=r"not Lipschitz.*solver\.gamma.*These can: auto, pd"):
        imrestore.denoise(black, model="rayleigh", lam=3, solver="pdfp2o")


def test_stop_rules():
    assert solve(ROF, tol=0, max_iter=37).iterations == 37
    assert not solve(ROF, tol=1e-9, max_iter=5).converged
    assert solve(ROF, tol=1e-5).gap <= 1e-5
    *_, before, last = solve(ROF, "pd", rule="change", tol=1e-3, log_every=1).history
    assert last.change < 1e-3 <= before.change
    x = iterates(ROF, "pd", last.iteration)
    assert last.change == pytest.approx(np.linalg.norm(x[-1] - x[-2]) / np.linalg.norm(x[-1]))
    with pytest.raises(RestoreError, match="no computable duality gap"):
        solve(L2, rule="gap")


def test_a_stalled_solver_is_not_called_converged():
    assert not solve(L2, "pd", step=1e-9, tol=1e-3, max_iter=200).converged


def test_malformed_problems_are_refused():
    for terms, words in (
        ([SquaredDistance(Z)], "pass `start`"),
        ([(SquaredDistance(np.ones(3)), np.eye(4))], "data have shape"),
        ([(len, np.eye(2))], "a term is a Function"),
        ([(Box(), np.eye(2)), (Box(), np.eye(3))], "3 columns"),
    ):
        with pytest.raises(RestoreError, match=words):
            Problem(terms)
