"""How a step declares an option, and the options that several steps have."""

from typing import Any, NamedTuple


class Option(NamedTuple):
    """An option of a command, which is also a keyword of its Python function.

    Its value reaches the step in one of four ways:

    - With a `type`, it is checked, and is `step.option(name)`. Its config key is `options.NAME`.
    - With a `key`, it is that key of the settings, whose schema checks it.
    - A `file` comes as a shot, with the option's name as its role.
    - Otherwise it is a keyword of the step's constructor, and no config holds it.
    """

    name: str
    metavar: str
    help: str  # in which {choices} stands for those that `cli/choices.py` has for it
    type: Any = None
    default: Any = None
    key: str | None = None
    file: bool = False
    repeats: bool = False
    panel: str = "Problem"

    @property
    def config_key(self) -> str | None:
        return f"options.{self.name}" if self.type else self.key


BLUR = Option(
    "blur",
    "BLUR",
    "{choices}, or a PSF file. The default of deblur is auto: estimated, and at most SIZE pixels "
    "wide. Repeat it for one blur per channel.",
    key="degradation.blur",
    repeats=True,
)
SAVE_PSF = Option(
    "save_psf",
    "FILE",
    "Write the PSF that was used, for --blur: .tif, .npy, .txt, or a folder.",
    panel="Output",
)
SAVE_MASK = Option(
    "save_mask", "FILE", "Write the dust that was found, to edit and give back.", panel="Output"
)
NOISE = Option(
    "noise",
    "KIND[:LEVEL]",
    "{choices}. Levels are on the 0..1 scale, as in gaussian:25/255. Restoring estimates it by "
    "default.",
    key="degradation.noise",
)
MODEL = Option(
    "model", "NAME", "{choices}. The default is auto, which follows the noise.", key="model.name"
)
REPAIRS = Option(
    "repairs",
    "LIST",
    "The repairs that may come first, with commas: {choices}. Default auto.",
    key="model.repairs",
)
