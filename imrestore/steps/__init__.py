"""One module per step. A command's module has its name, and calls its class `STEP`."""

import importlib
from typing import TYPE_CHECKING

from imrestore.config.schema import Settings

if TYPE_CHECKING:
    from imrestore.steps.base import Step


def named(name: str) -> "type[Step]":
    return importlib.import_module(f"{__name__}.{name}").STEP


def degrading(settings: Settings) -> str:
    """Returns the name of the step that undoes these settings' blur and noise."""
    return "denoise" if settings.degradation.blur is None else "deblur"


def described_by(settings: Settings) -> str:
    """Returns the name of the step whose problem these settings describe."""
    degradation = settings.degradation
    if settings.command:
        return settings.command
    if degradation.angles is None and degradation.given_factor:
        return "upscale"
    if degradation.angles is not None and degradation.blur is None:
        return "ct"
    return degrading(settings)
