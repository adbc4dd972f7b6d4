"""Arrays and settings in, a Result out."""

import importlib
import time
from dataclasses import replace
from typing import Any

from imrestore import metrics
from imrestore.arrays import Array, shape_text, trailing
from imrestore.config.schema import Settings
from imrestore.errors import RestoreError
from imrestore.solvers.driver import Watch
from imrestore.tasks.plan import Plan
from imrestore.tasks.result import Result
from imrestore.tasks.task import Task

TASKS = {
    "denoise": ("task", "Task"),
    "deblur": ("deblurring", "Deblur"),
    "upscale": ("deblurring", "Upscale"),
    "inpaint": ("inpainting", "Inpaint"),
    "ct": ("tomography", "Tomography"),
    "mri": ("resonance", "Resonance"),
}


def make(
    name: str, settings: Settings, spacing: tuple[float, ...] | None = None, **arrays: Any
) -> Task:
    """`arrays` are what only this task takes, such as the maps of `mri`."""
    module, kind = TASKS[name]
    task: Task = getattr(importlib.import_module(f"{__name__}.{module}"), kind)(settings, spacing)
    vars(task).update(arrays)
    return task


def degrading(settings: Settings) -> str:
    """The task that undoes these settings' blur and noise."""
    return "denoise" if settings.degradation.blur is None else "deblur"


def run(
    task: Task, z: Array, reference: Array | None, watch: Watch, plan: Plan | None = None
) -> Result:
    """Plans, restores and scores one image, whole."""
    started = time.perf_counter()
    plan = plan or task.plan(task.sample(z))
    if reference is None:
        result = task.restore(z, plan, watch)
    else:
        peak = metrics.peak(reference)

        def psnr(image: Array) -> float:
            check_reference(image.shape, reference.shape)
            return metrics.psnr(image, reference, peak)

        result = task.restore(z, plan, watch, psnr)
        result = replace(result, ssim=metrics.ssim(result.image, reference, peak))
    return replace(result, seconds=time.perf_counter() - started)


def check_reference(shape: tuple[int, ...], reference: tuple[int, ...]) -> None:
    if shape != reference:
        ours, theirs = (f"{shape_text(s[1:])} with {s[0]} channel(s)" for s in (shape, reference))
        raise RestoreError(
            f"the reference is {theirs}, but the result is {ours}; give a matching one"
        )


def cropped_to_blocks(clean: Array, factor: int) -> Array:
    """The part of a clean image that upscaling its block averages gives back."""
    return clean[trailing(slice(n // factor * factor) for n in clean.shape[-2:])]
