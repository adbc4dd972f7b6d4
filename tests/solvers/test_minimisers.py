"""Energies against CVXPY."""

import functools
import warnings

import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import PSF, least_energy, small_image

import imrestore
from imrestore.operators.frames import Wavelet
from imrestore.operators.radon import Radon
from imrestore.solvers.forms import Unsuitable
from imrestore.solvers.registry import SOLVERS
from imrestore.steps.mri.simulation import coil_maps

MODELS = {
    "rof": ("rof", 14, None),
    "l1-tv": ("l1-tv", 1.3, None),
    "impulse": ("impulse", 2, None),
    "rayleigh": ("rayleigh", 4, None),
    "poisson": ("poisson", 8, None),
    "l2-tv": ("l2-tv", 40, PSF),
    "l1-tv-deblur": ("l1-tv-deblur", 2.5, PSF),
    "impulse-blur": ("impulse", 3, PSF),
    "rayleigh-blur": ("rayleigh", 10, PSF),
    "poisson-blur": ("poisson", 20, PSF),
}
TIGHT = {"tol": 1e-7, "max_iter": 20_000, "channel_axis": 0}


def restore(z, model, lam, psf, **options):
    options = TIGHT | {"model": model, "lam": lam} | options
    return imrestore.denoise(z, **options) if psf is None else imrestore.deblur(z, psf, **options)


@functools.cache
def best(case, channels=1, boundary="unknown", prior="tv", box=None):
    model, lam, psf = MODELS[case]
    return least_energy(small_image(model, channels), model, lam, psf, boundary, prior, box)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("case", MODELS)
def test_every_model(case, boundary, channels):
    model, lam, psf = MODELS[case]
    result = restore(small_image(model, channels), model, lam, psf, boundary=boundary)
    assert result.converged
    assert result.energy == pytest.approx(best(case, channels, boundary), rel=1e-5)


def test_the_energy_is_that_of_the_image_returned():
    z = small_image("l2-tv")
    result = restore(z, "l2-tv", 40, PSF, boundary="reflect", max_iter=7, tol=0)
    K, size = reference.blur_matrix(PSF, z.shape[1:], "reflect")
    x = cp.Constant(result.image.ravel())
    energy = 40 * reference.data_term("l2-tv", K @ x, z.ravel()) + reference.prior("tv", [x], size)
    assert result.energy == pytest.approx(energy.value, rel=1e-5)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("prior", ["tv-aniso", "tgv", "framelet", "haar-directional"])
@pytest.mark.parametrize("case", ["rof", "l2-tv"])
def test_every_prior(case, prior, channels):
    model, lam, psf = MODELS[case]
    result = restore(small_image(model, channels), model, lam, psf, prior=prior)
    assert result.energy == pytest.approx(best(case, channels, prior=prior), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["tv", "tgv"])
@pytest.mark.parametrize("case", ["rof", "l1-tv", "l2-tv", "rayleigh-blur"])
def test_a_box_constraint(case, prior):
    model, lam, psf = MODELS[case]
    result = restore(small_image(model), model, lam, psf, range=(0.4, 0.7), prior=prior)
    assert result.image.min() >= 0.4 and result.image.max() <= 0.7
    assert result.energy == pytest.approx(best(case, prior=prior, box=(0.4, 0.7)), rel=1e-5)


@pytest.mark.parametrize("psf", [None, PSF], ids=["sharp", "blurred"])
@pytest.mark.parametrize("model", ["rayleigh", "poisson"])
def test_black_regions_and_negative_data(model, psf):
    z = small_image(model)
    z[:, :4, :5], z[:, 6, 2] = 0, -0.05
    result = restore(z, model, 6, psf)
    seen = np.maximum(z, 0) if model == "poisson" else z
    assert result.converged
    assert result.energy == pytest.approx(least_energy(seen, model, 6, psf), rel=1e-5)


@pytest.mark.parametrize(
    "psf", [None, np.stack([PSF, PSF[::-1] / 2]) / 1.5], ids=["sharp", "blurred"]
)
def test_a_volume_with_its_spacing(psf):
    z, spacing = small_image("rof", 2, (4, 5, 6)), (2.5, 0.8, 1)
    result = restore(z, "l2-tv", 20, psf, spacing=spacing)
    assert result.energy == pytest.approx(
        least_energy(z, "l2-tv", 20, psf, spacing=spacing), rel=1e-5
    )


@pytest.mark.parametrize("case", ["rof", "l1-tv", "impulse", "rayleigh", "poisson"])
def test_the_gap_is_a_true_bound(case):
    model, lam, psf = MODELS[case]
    result = restore(small_image(model), model, lam, psf, log_every=1, max_iter=300, tol=0)
    z = small_image(model)
    floor = lam * np.sum(z - z * np.log(z)) if model == "poisson" else 0
    for row in result.history:
        assert row.gap >= (row.energy - best(case)) / (row.energy - floor) - 1e-5
    assert result.gap < 0.01


@pytest.mark.parametrize("case", [case for case in MODELS if MODELS[case][2] is not None])
def test_the_residual_stops_near_its_tolerance(case):
    model, lam, psf = MODELS[case]
    result = restore(small_image(model), model, lam, psf, tol=1e-4)
    assert result.gap is None
    assert result.energy == pytest.approx(best(case), rel=3e-4)


SMOOTH = {"pdfp2o", "fp2o-qn", "pfbs", "siu"}
GENERAL = {"multi-step", "implicit-general"}  # their inner loops make them slow


def should_accept(solver, case, boundary):
    model, _, psf = MODELS[case]
    if solver in SMOOTH:
        return model in ("rof", "l2-tv", "rayleigh", "poisson")
    if solver == "ifp2o":
        return case == "rof" or (case == "l2-tv" and boundary == "periodic")
    return {"pd-accel": case == "rof", "fp2o": case == "rof", "two-step-gs": psf is None}.get(
        solver, True
    )


@pytest.mark.parametrize(
    ("case", "boundary"), [*((c, "unknown") for c in MODELS), ("l2-tv", "periodic")]
)
@pytest.mark.parametrize(
    "solver", [pytest.param(s, marks=pytest.mark.slow) if s in GENERAL else s for s in SOLVERS]
)
def test_every_solver_on_every_model(solver, case, boundary):
    model, lam, psf = MODELS[case]
    run = functools.partial(restore, small_image(model), model, lam, psf, boundary=boundary)
    if not should_accept(solver, case, boundary):
        with pytest.raises(Unsuitable, match=f"{solver} cannot solve.*These can: auto, pd,"):
            run(solver=solver)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # defaults are within the bounds, and converge
        result = run(solver=solver, tol=1e-5)
    assert result.solver == solver
    assert result.energy == pytest.approx(best(case, 1, boundary), rel=1e-4)


@pytest.mark.parametrize("solver", sorted(SOLVERS.keys() - {"ifp2o"}))
def test_every_solver_with_a_box(solver):
    result = restore(small_image("rof"), *MODELS["rof"], solver=solver, range="0.4,0.7", tol=1e-5)
    assert result.energy == pytest.approx(best("rof", box=(0.4, 0.7)), rel=1e-4)


@pytest.mark.parametrize(
    ("case", "solver", "parameters"),
    [
        ("l2-tv", "pd", {"diagonal": True}),
        ("l1-tv", "pd", {"diagonal": True, "relaxation": 1.5}),
        ("l1-tv", "two-step", {"theta": 0.5}),
        ("l1-tv", "two-step-gs", {"theta": 0.5}),
        ("rof", "two-step-gs", {"theta": 1}),
        ("rof", "implicit", {"inner": 4, "inner_start": "current", "relaxation": 0.9}),
        ("rof", "implicit", {"inner_start": -0.5, "inner": 2}),
        ("l2-tv", "implicit-skew", {"share": 0.2, "inner": 2, "relaxation": 1.2}),
        ("l2-tv", "split-bregman", {"direct": True}),
        ("rof", "implicit-general", {"matrix": [[0, -1.5], [0.5, 0]], "relaxation": 1.5}),
        ("l1-tv", "multi-step", {"matrices": [[[0.5, -0.5], [-0.5, 0.5]]] * 2 + [[[0, 0]] * 2]}),
        ("rof", "fp2o", {"kappa": 0.3}),
        ("l2-tv", "pdfp2o", {"kappa": 0.5}),
        ("l2-tv", "pfbs", {"momentum": True}),
        ("l2-tv", "split-bregman", {"nu": 5, "relaxation": 1.6}),
        ("l2-tv", "implicit-split", {"inner": 3, "gamma": 2, "relaxation": 0.9}),
    ],
)
def test_solver_parameters(case, solver, parameters):
    model, lam, psf = MODELS[case]
    chosen = {"solver": {"name": solver, **parameters}}
    result, plain = (
        restore(small_image(model), model, lam, psf, tol=1e-5, **options)
        for options in ({"set": chosen}, {"solver": solver})
    )
    assert result.energy == pytest.approx(best(case), rel=1e-4)
    assert result.history[1].energy != plain.history[1].energy


def test_the_wavelet_prior():
    z, x = small_image("rof", size=(8, 8)), cp.Variable(64)
    W = reference.matrix_of(Wavelet((8, 8), 3), (8, 8))
    least = reference.minimum(7 * cp.sum_squares(x - z.ravel()) + cp.norm1(W @ x))
    assert restore(z, *MODELS["rof"], prior="wavelet").energy == pytest.approx(least, rel=1e-5)


def test_upscaling():
    z, x = small_image("rof", size=(4, 5)), cp.Variable(80)
    K = reference.matrix_of(lambda u: u.reshape(4, 2, 5, 2).mean(axis=(1, 3)), (8, 10))
    least = reference.minimum(
        45 * cp.sum_squares(K @ x - z.ravel()) + reference.prior("tv", [x], (8, 10))
    )
    assert imrestore.upscale(z, 2, prior="tv", lam=90, **TIGHT).energy == pytest.approx(
        least, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["tv", "tgv", "framelet"])
def test_inpainting(prior, rng):
    z, x, holes = small_image("rof"), cp.Variable(99), rng.random((9, 11)) < 0.4
    kept = [x[~holes.ravel()] == z[0][~holes]]
    least = reference.minimum(reference.prior(prior, [x], (9, 11)), kept)
    result = imrestore.inpaint(
        z, holes, prior=prior, **TIGHT | {"max_iter": 3000, "tol": 0, "precision": "float64"}
    )
    assert result.energy == pytest.approx(least, rel=1e-5)


def test_frame_thresholding(rng):
    z, x, holes = small_image("rof"), cp.Variable(99), rng.random((9, 11)) < 0.4
    huber = sum(
        cp.sum(cp.huber(band @ x, 0.02)) / 2 for band in reference.frame_bands("framelet", (9, 11))
    )
    least = reference.minimum(huber, [x[~holes.ravel()] == z[0][~holes]])
    result = imrestore.inpaint(z, holes, method="frame", lam=50, **TIGHT)
    assert result.energy == pytest.approx(least, rel=1e-5)


def test_ct(rng):
    angles, x = np.linspace(0, 180, 6, endpoint=False), cp.Variable(121)
    inside = (np.hypot(*np.indices((11, 11)) - 5) <= 5).ravel()
    K = reference.matrix_of(Radon(11, angles), (1, 11, 11))
    z = K @ (inside * (rng.random(121) > 0.6)) + 0.3 * rng.standard_normal(66)
    energy = 2 * cp.sum_squares(K @ x - z) + reference.prior("tv", [x], (11, 11))
    least = reference.minimum(energy, [x >= 0, x[~inside] == 0])
    result = imrestore.ct(z.reshape(1, 11, 6), angles, lam=4, **TIGHT)
    assert result.energy == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("prior", ["tv", "haar", "haar-directional", "tv-wavelet"])
def test_mri(prior, rng):
    size, maps, sampled = (8, 8), coil_maps((8, 8), 2), rng.random((8, 8)) < 0.5

    def scan(image):
        seen = np.fft.ifftshift(maps * image, (1, 2))
        return np.fft.fftshift(np.fft.fft2(seen, norm="ortho"), (1, 2)) * sampled

    kspace, M = (
        scan(small_image("rof", size=size)[0] * np.exp(0.3j)),
        reference.matrix_of(scan, size),
    )
    real, imaginary = parts = cp.Variable(64), cp.Variable(64)
    energy = 15 * cp.sum_squares(M.real @ real - M.imag @ imaginary - kspace.real.ravel())
    energy += 15 * cp.sum_squares(M.imag @ real + M.real @ imaginary - kspace.imag.ravel())
    energy += reference.prior(prior.removesuffix("-wavelet"), parts, size)
    if prior == "tv-wavelet":
        W = reference.matrix_of(Wavelet(size, 3), size)
        energy += 0.25 * reference.lengths([W @ part for part in parts])
    options = {"prior": prior, "lam": 30, "tol": 1e-7, "set": {"model.reweightings": 0}}
    result = imrestore.mri(kspace, maps, max_iter=20_000, **options)
    assert result.energy == pytest.approx(reference.minimum(energy), rel=1e-5)
