"""How a step declares an option, and the options that several steps have."""

from typing import NamedTuple


class Option(NamedTuple):
    """If `name` is in `config.KEYS`, its value is in the settings. A `file` comes as a shot with
    the name as its role. Any other value goes to the step's constructor, as a keyword.
    """

    name: str
    metavar: str
    help: str  # in which {choices} stands for those that `cli/choices.py` has for it
    repeats: bool = False
    file: bool = False
    panel: str = "Problem"


BLUR = Option(
    "blur",
    "BLUR",
    "{choices}, or a PSF file. The default of deblur is auto: estimated, and at most SIZE pixels "
    "wide. Repeat it for one blur per channel.",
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
)
MODEL = Option("model", "NAME", "{choices}. The default is auto, which follows the noise.")
REPAIRS = Option(
    "repairs", "LIST", "The repairs that may come first, with commas: {choices}. Default auto."
)
