"""One module or folder for each step. It has the step's name, and calls its class `STEP`.

The class declares the step's options, examples and words. With its line below, it becomes a
command, a Python function, config keys, a choice of `fix --steps` and a switch in `view`.
"""

import importlib
from typing import TYPE_CHECKING

from imrestore.config import Settings

if TYPE_CHECKING:
    from imrestore.steps.base import Step

# The commands, with what `imrestore --help` says of each, which so need not load them.
STEPS = {
    "fix": "Find what is wrong, and mend it: noise, compression and blur.",
    "denoise": "Remove noise. Its kind and level are estimated.",
    "deblur": "Undo a blur. It is estimated unless --blur gives it.",
    "upscale": "Enlarge an image by any factor.",
    "inpaint": "Fill missing pixels, and keep the others exact.",
    "merge": "Make one picture with less noise from several shots of a scene.",
    "ct": "Reconstruct CT from a sinogram (detector, angle) or projections.",
    "mri": "Reconstruct MRI from complex k-space (coil, row, column).",
}
# The steps that have no command of their own. `fix --scan` takes the last after its own work,
# and the others before.
WITHIN_FIX = ("descreen", "dust", "unfade")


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
