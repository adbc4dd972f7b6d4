"""Restoration with the nonlocal prior, which is a denoiser and has no energy.

Lambda is the inverse of the noise variance. Gaussian and signal-dependent noise alone are removed
in one step. Otherwise the denoiser takes the place of the prior's prox in half-quadratic
splitting, which starts from the TV result and turns the denoiser down step by step.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imrestore.arrays import Array, length
from imrestore.errors import ConfigError
from imrestore.models.collaborative import denoise
from imrestore.models.scene import Scene
from imrestore.operators import Identity
from imrestore.solvers import solve
from imrestore.solvers.driver import Record, Solution, Watch
from imrestore.solvers.linear import conjugate_gradients

if TYPE_CHECKING:
    from imrestore.tasks.task import Plan, Task

P = dict(n=8, hi=0.05, lo=0.02, mu=0.5, step=4, dual=0, fn=16, fhi=0.12, flo=0.01, fdual=0, pw=0.5)


def plug_and_play(task: "Task", scene: Scene, plan: "Plan", watch: Watch) -> Solution:
    if task.settings.solver_name != "auto":
        raise ConfigError("the nonlocal prior has no energy for a solver; use --solver auto")
    direct = isinstance(scene.K, Identity)
    if direct and scene.known is None and plan.estimate and plan.estimate.noise.kind != "impulse":
        name, count, iterates = "collaborative", 1, _one_step(scene, plan)
    else:
        name, count = "plug-and-play", P["fn"] if direct else P["n"]
        iterates = _splitting(task, scene, plan, count)

    x, seconds, steps = scene.start, 0.0, min(count, task.settings.stop.max_iter)
    history = [Record(0, 0.0, None, None, None, watch.psnr(x) if watch.psnr else None)]
    for k in range(1, steps + 1):
        started, previous = time.perf_counter(), x
        x = next(iterates)
        seconds += time.perf_counter() - started
        if k % (watch.log_every or 1) == 0 or k == steps:
            change = length(x - previous) / (length(x) or 1)
            history.append(
                Record(k, seconds, None, None, change, watch.psnr(x) if watch.psnr else None)
            )
        if watch.progress:
            watch.progress(k / steps)
    return Solution(x.copy(), history, steps == count, name)


def _one_step(scene: Scene, plan: "Plan") -> Iterator[Array]:
    assert plan.estimate and plan.lam
    z, estimate = scene.z, plan.estimate
    if estimate.noise.kind == "gaussian":
        yield denoise(z, (1 if estimate.spectrum is None else estimate.spectrum) / plan.lam)
        return
    # Anscombe's root makes the variance 1. The way back is the unbiased one of Mäkitalo and Foi,
    # "A closed-form approximation of the exact unbiased inverse of the Anscombe
    # variance-stabilizing transformation".
    sigma = max(estimate.sigma, plan.lam**-0.5 / 1e3)
    gain = max(estimate.gain, 1e-9 * plan.scale)
    root = 2 * np.sqrt(np.maximum(z / gain + 3 / 8, 0))
    d = np.maximum(denoise(root, 1 / (plan.lam * sigma**2)), 1.5**0.5)
    yield gain * (d**2 / 4 - 1 / 8 + 1.5**0.5 * (1 / (4 * d) + 5 / (8 * d**3)) - 11 / (8 * d**2))


def _splitting(task: "Task", scene: Scene, plan: "Plan", count: int) -> Iterator[Array]:
    K, z, estimate = scene.K, scene.z, plan.estimate
    pilot = replace(plan, prior="tv", lam=plan.pilot_lam)
    x = solve(task.problem(scene, pilot), tol=0, max_iter=60, log_every=60).x
    weights = np.ones_like(z) if scene.known is None else scene.known.astype(z.dtype)
    sigma = plan.lam**-0.5 if plan.lam else 0.0
    if plan.model in ("l1-tv", "l1-tv-deblur"):
        weights *= abs(K(x) - z) < max(4 * sigma, 0.05 * plan.scale)
    elif estimate and estimate.gain:
        weights *= sigma**2 / (estimate.gain * np.maximum(K(x), 0) + 0.1 * sigma**2) * 1.1

    if isinstance(K, Identity):
        levels = np.geomspace(P["fhi"] * plan.scale, max(P["flo"] * plan.scale, sigma), count)
        for level in levels.tolist():
            v = denoise(x, level**2, P["step"])
            trust = weights / (weights + (sigma / level) ** 2 + 1e-12)
            x, clean = v + trust * (z - v), v
            yield clean if sigma > 0.02 * plan.scale else x
        return

    basis, gram = K._basis, K._spectrum(K._basis).values
    last = P["lo"] * plan.scale * (sigma / plan.scale / 0.01) ** P["pw"]
    v, u = x, 0
    for level in np.geomspace(P["hi"] / P["lo"] * last, last, count).tolist():
        mu = P["mu"] * (sigma / level) ** 2
        gain = np.asarray(1 / (float(weights.mean()) * gram + mu), z.dtype)
        residual = K.adjoint(weights * (z - K(x))) + mu * (v - u - x)
        x = x + conjugate_gradients(
            lambda u, mu=mu: K.adjoint(weights * K(u)) + mu * u,
            residual,
            10,
            lambda r, gain=gain: basis.filter(r, gain) if basis and gain.ndim else r,
            rtol=0.01,
        )
        v = denoise(x + u, level**2, P["step"])
        u = P["dual"] * (u + x - v)
        yield v
