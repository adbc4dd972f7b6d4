"""The one path that every task takes: plan, observe, minimise."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imrestore import kernels
from imrestore.images import metrics
from imrestore.images.arrays import Array
from imrestore.images.missing import filled, missing_in
from imrestore.priors.observation import Observation
from imrestore.restoration.checks import check_reference
from imrestore.restoration.plan import Plan
from imrestore.restoration.result import Result
from imrestore.solvers.driver import Watch
from imrestore.solvers.method import Method


def observe(plan: Plan, z: Array) -> Observation:
    """With missing pixels, and those that the noise has destroyed, marked as not known."""
    task, unknown = plan.task, (missing := missing_in(z))
    if plan.model and plan.model.screened and plan.noise:
        suspects = plan.noise.suspects(z)
        unknown = suspects if missing is None else suspects | missing
    z = filled(z - plan.black if plan.black else z, missing)
    if plan.noise and plan.repairs and plan.method.max_iter:
        corner = task.place.corner if task.place else (0, 0)
        z = plan.noise.repaired(plan.banding.removed(z, corner) if plan.banding else z)
    seen = task.observe(z, plan.dtype)
    return replace(
        seen,
        known=None if unknown is None or not task.pixelwise else ~unknown,
        model=plan.model,
        noise=plan.noise,
        weighed=plan.weighed,
        box=task.box(seen, plan.black),
        periodic=task.boundary == "periodic",
        spacing=task.spacing,
        scale=plan.scale,
        core=task.place and task.place.core,
    )


def picture(plan: Plan, seen: Observation, x: Array) -> Array:
    """The result, if x is the solver's unknown."""
    image = plan.prior.image(x, seen)
    return plan.task.picture(image + plan.black if plan.black else image, seen)


def preview(plan: Plan, z: Array) -> Array:
    """The input as a picture to put beside the result."""
    seen = observe(replace(plan, method=Method()), z)  # with no step to take, nothing is repaired
    return plan.task.picture(seen.start + plan.black, seen) if plan.model else z


def restore(
    plan: Plan, z: Array, watch: Watch, psnr: Callable[[Array], float] | None = None
) -> Result:
    seen = observe(plan, z)
    if psnr:
        watch = replace(watch, psnr=lambda x: psnr(picture(plan, seen, x)))
    solution = plan.task.minimise(seen, plan.prior, plan.method, watch)
    image = picture(plan, seen, solution.x)
    if plan.black and not plan.method.max_iter and image.shape == z.shape == seen.z.shape:
        # Taking the black level off and adding it again would round the untouched values.
        untouched = (image == seen.z + plan.black) & np.isfinite(z)
        image = np.where(untouched, z, image).astype(image.dtype)
    return Result(
        image=plan.task.finished(image, z),
        history=solution.history,
        converged=solution.converged,
        model=plan.model and plan.model.name,
        prior=plan.prior.name,
        solver=solution.solver,
        lam=plan.prior.lam,
        noise=plan.reported_noise,
        backend=kernels.backend(),
        psf=plan.task.psf,
    )


def restore_and_score(plan: Plan, z: Array, reference: Array | None, watch: Watch) -> Result:
    started = time.perf_counter()
    if reference is None:
        result = restore(plan, z, watch)
    else:
        peak = metrics.peak(reference)

        def psnr(image: Array) -> float:
            check_reference(image.shape, reference.shape)
            return metrics.psnr(image, reference, peak)

        result = restore(plan, z, watch, psnr)
        result = replace(result, ssim=metrics.ssim(result.image, reference, peak))
    return replace(result, seconds=plan.seconds + time.perf_counter() - started)
