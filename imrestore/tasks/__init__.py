"""One module per task, named after its command. Each calls its class `TASK`."""

import importlib
from typing import Any

from imrestore.config.schema import Settings
from imrestore.images.arrays import Array, trailing
from imrestore.restoration.task import Task


def make(
    name: str, settings: Settings, spacing: tuple[float, ...] | None = None, **inputs: Any
) -> Task:
    """`inputs` are what only this task takes, such as the maps of `mri`."""
    return importlib.import_module(f"{__name__}.{name}").TASK(settings, spacing, **inputs)


def degrading(settings: Settings) -> str:
    """The task that undoes these settings' blur and noise."""
    return "denoise" if settings.degradation.blur is None else "deblur"


def cropped_to_blocks(clean: Array, factor: int) -> Array:
    """The part of a clean image that upscaling its block averages gives back."""
    return clean[trailing(slice(n // factor * factor) for n in clean.shape[-2:])]
