"""`solver=function`, `start=`, `callback=`, the entry point, and solvers without fused loops."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from conftest import SAMPLES, load

import imrestore
from imrestore.functions import GroupNorm, SquaredDistance
from imrestore.functions.variation import Variation
from imrestore.operators import Gradient
from imrestore.solvers import custom, primal_dual
from imrestore.solvers.driver import Watch
from imrestore.solvers.method import Method

pytestmark = pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
ROF = {"model": "rof", "lam": 12}
CLEAN = load(SAMPLES / "camera.png")[60:84, 90:118]
Z = CLEAN + np.random.default_rng(0).normal(0, 0.1, CLEAN.shape)


def mine(problem, step=0.02):
    fit, tv = problem.terms
    dual_step = 0.99 / (step * tv.A.norm**2)
    x, y = problem.start, np.zeros_like(tv.A(problem.start))
    while True:
        yield x
        u = fit.f.prox(x - step * tv.A.adjoint(y), step)
        y = tv.f.prox_conjugate(y + dual_step * tv.A(2 * u - x), dual_step)
        x[...] = u


def test_a_function_makes_the_iterates_of_the_same_built_in_method():
    options = {**ROF, "tol": 0, "max_iter": 15, "set": {"solver.step": 0.05}}
    z = Z.copy()
    ours, built_in = (imrestore.denoise(z, solver=s, **options) for s in (mine, "pd"))
    assert (ours.solver, ours.iterations) == ("mine", 15) and np.array_equal(z, Z)
    assert abs(ours.image - built_in.image).max() < 1e-5


def test_a_function_stops_near_the_minimum_however_it_is_logged():
    best = imrestore.denoise(Z, **ROF, tol=1e-8).energy
    runs = [imrestore.denoise(Z, **ROF, solver=mine, log_every=n) for n in (None, 1)]
    assert runs[0].converged and runs[0].iterations == runs[1].iterations
    assert 0 < runs[0].energy / best - 1 < 1e-4


def test_a_generator_may_end_and_need_not_yield_the_start():
    def halving(problem):
        yield from (problem.start / 2**k for k in (1, 2, 3))

    result = imrestore.denoise(Z, **ROF, solver=halving)
    assert result.iterations == 3 and np.allclose(result.image, Z / 8)


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (lambda problem: problem.start, "must yield"),
        (lambda problem: iter(()), "yielded nothing"),
        (lambda problem: iter([np.zeros(3)]), "yielded 3; it must"),
        (lambda: None, "must take the problem"),
        (lambda problem: (problem.start * 9.0**k for k in itertools.count()), "diverged"),
    ],
)
def test_a_wrong_function_is_named(solver, words):
    with pytest.raises(imrestore.RestoreError, match=words):
        imrestore.denoise(Z, **ROF, solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("denoise", ROF | {"noise": "gaussian:0.1"}),
        ("denoise", {"prior": "tgv", "lam": 9, "noise": "gaussian:0.1"}),
        ("deblur", {"blur": "box:3", "lam": 90}),
        ("upscale", {"prior": "tv", "lam": 90}),
        ("ct", {"angles": "0:180:9", "lam": 1}),
        ("mri", {"prior": "tv", "lam": 90}),
    ],
)
def test_the_callback_sees_every_iterate_from_the_start_to_the_result(name, options):
    clean = CLEAN[:, :24]
    start = np.pad(np.full((8, 8), 0.3), 8)
    seen = []
    result = getattr(imrestore, name)(
        clean,
        **options,
        simulate=True,
        solver="pd",
        tol=0,
        max_iter=4,
        start=start,
        callback=lambda k, x: seen.append((k, x)),
    )
    assert [k for k, _ in seen] == [0, 1, 2, 3, 4]
    assert np.allclose(seen[0][1], start) and np.allclose(seen[-1][1], result.image)


def test_the_start_has_the_callers_layout_and_is_checked():
    colour, starts = np.dstack([Z] * 3), []

    def look(problem):
        starts.append(problem.start)
        yield problem.start

    imrestore.denoise(colour, **ROF, solver=look, start=colour / 2, channel_axis=-1)
    assert np.allclose(starts[0], Z / 2) and len(starts[0]) == 3
    for start, words in ((Z[1:], "like the result"), (Z * np.nan, "NaN")):
        with pytest.raises(imrestore.RestoreError, match=words):
            imrestore.denoise(Z, **ROF, start=start)


def rof():
    z = Z[None].astype("f")
    return imrestore.Problem([SquaredDistance(z, 12), (GroupNorm((0, 1)), Gradient(z.shape, 2))], z)


def test_solve_takes_them_too():
    seen = []
    start = np.zeros((1, *Z.shape))
    options = {"start": start, "callback": lambda k, x: seen.append(x), "tol": 0, "max_iter": 2}
    solution = imrestore.solve(rof(), mine, step=0.1, **options)
    assert len(seen) == 3 and not seen[0].any() and np.array_equal(seen[2], solution.x)


@pytest.mark.parametrize("name", ["auto", "pd", "split-bregman"])
def test_unfused_solvers_make_the_same_iterates_without_a_fused_loop(name, monkeypatch):
    assert rof().tv_form
    fused = Method(name, max_iter=9)(rof(), Watch())
    monkeypatch.setattr(primal_dual, "FusedTV", None)
    monkeypatch.setattr(Variation, "ascend", None)
    plain = Method(name, max_iter=9, fused=False)(rof(), Watch())
    assert plain.solver == fused.solver and abs(plain.x - fused.x).max() < 1e-4


def test_a_package_adds_a_solver_but_a_config_names_no_code(cli, noisy, monkeypatch, request):
    Path("site/theirs-1.dist-info").mkdir(parents=True)
    Path("site/theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    Path("site/theirs-1.dist-info/entry_points.txt").write_text(
        "[imrestore.solvers]\nShrink = theirs:shrink\npd = theirs:shrink\nbroken = absent:solver\n"
    )
    Path("site/theirs.py").write_text("def shrink(problem, by=2):\n    yield problem.start / by\n")
    monkeypatch.syspath_prepend(Path("site").absolute())
    custom.installed.cache_clear()
    request.addfinalizer(custom.installed.cache_clear)

    command = ("denoise", noisy, "--model", "rof", "--lambda", 9, "--json", "--solver")
    assert cli(*command, "shrink", "--set", "solver.by=4").json["solver"] == "shrink"
    assert abs(load("noisy.restored.png") - load(noisy) / 4).max() < 1 / 255
    assert cli(*command, "pd").json["iterations"] > 1
    cli(*command, "shrink", "--set", "solver.bye=4").fails(2, "solver.by")
    cli(*command, "broken").fails(2, "cannot be loaded")
    cli(*command, "theirs:shrink").fails(2, "unknown")
