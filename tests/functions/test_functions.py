import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from imrestore import RestoreError
from imrestore import functions as F
from imrestore.functions.data import Known
from imrestore.functions.envelope import ThresholdEnvelope

RNG = np.random.default_rng(0)
Z, LABELS = RNG.random((3, 4)) + 0.2, RNG.choice([-1, 1], (3, 4))
WEIGHTS = np.where(RNG.random((3, 4)) < 0.3, 0, 2.0)
FUNCTIONS = {
    "squared": F.SquaredDistance(Z, 3),
    "squared-masked": F.SquaredDistance(Z, WEIGHTS),
    "absolute": F.AbsoluteDistance(Z, WEIGHTS),
    "boxed": F.AbsoluteDistance(Z, 0.7).within(0.4, 0.9),
    "rayleigh": F.Rayleigh(Z, 2),
    "poisson": F.Poisson(Z, 2),
    "l1": F.L1Norm(WEIGHTS),
    "group": F.GroupNorm((0,), 1.5),
    "hinge": F.Hinge(LABELS, 2),
    "logistic": F.Logistic(LABELS, 30),
    "box": F.Box(0, 0.5),
    "consensus": F.Consensus(),
    "known": Known(Z, WEIGHTS),
    "envelope": ThresholdEnvelope(WEIGHTS / 4, np.where(LABELS > 0, Z, np.nan)),
}


@pytest.mark.parametrize("step", [0.01, 0.6, 40])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_prox_minimises_its_definition(name, step, rng):
    f, x = FUNCTIONS[name], 2 * rng.standard_normal(Z.shape)

    def objective(u):
        return step * f(u) + np.sum((u - x) ** 2) / 2

    u = f.prox(x, step)
    assert np.allclose(f.nearest_feasible(u), u)
    for size in np.geomspace(1e-5, 1, 200):
        move = size * rng.standard_normal(x.shape) * (rng.random(x.shape) < 0.3)
        other = f.nearest_feasible(u + move)
        # The objective is 1-strongly convex, so it must rise at least this fast.
        assert objective(other) >= objective(u) + np.sum((other - u) ** 2) / 2 - 1e-9


@pytest.mark.parametrize("name", FUNCTIONS)
def test_moreaus_identity(name, rng):
    f, x = FUNCTIONS[name], rng.standard_normal(Z.shape)
    assert np.allclose(f.prox(x, 0.3) + 0.3 * f.prox_conjugate(x / 0.3, 1 / 0.3), x)


@pytest.mark.parametrize("name", [name for name, f in FUNCTIONS.items() if f.is_smooth])
def test_gradient_matches_differences(name, rng):
    f, x, d = FUNCTIONS[name], rng.random(Z.shape) + 0.5, rng.standard_normal(Z.shape)
    slope = (f(x + 1e-6 * d) - f(x - 1e-6 * d)) / 2e-6
    assert np.vdot(f.gradient(x), d) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize("z", [0, -0.2, 1e-5, 0.5, 300])
def test_the_rayleigh_prox_holds_at_every_scale(z, dtype):
    for v in (-50, -0.01, 0, 1e-4, 0.7, 400):
        for step in (1e-4, 1, 100):
            found = F.Rayleigh(np.full(20, z, dtype)).prox(np.full(20, v, dtype), step)
            best = minimize_scalar(
                lambda t, v=v, s=step: (
                    s * (z * z * np.exp(-t) + np.exp(t)) + np.exp(2 * t) / 2 - v * np.exp(t)
                ),
                bounds=(-30, 7),
                options={"xatol": 1e-10},
            )
            assert found == pytest.approx(np.exp(best.x), rel=2e-4, abs=1e-8)


def test_what_is_not_convex_is_refused():
    for make in (lambda: F.L1Norm(-1), lambda: F.Box(1, 0), lambda: F.Hinge([0, 1])):
        with pytest.raises(RestoreError):
            make()


def test_the_compiled_dual_step_of_a_frames_norm_is_the_general_one(rng):
    w, y = rng.standard_normal((2, 3, 2, 5, 7)).astype("f")
    weights = rng.random((3, 1, 5, 7), "f") * (rng.random((3, 1, 5, 7)) < 0.8)
    f = F.GroupNorm(1, 3 * weights)
    other = y.copy()
    expected = F.Function.dual_ascent(f, w, other, 0.7, 1.5)
    assert np.allclose(f.dual_ascent(w, y, 0.7, 1.5), expected, atol=1e-5)
    assert np.allclose(y, other, atol=1e-5)
