"""The short text that names a blur."""

from pathlib import Path

from imrestore.errors import ConfigError, unknown
from imrestore.parsing import number

BLURS = {
    "auto": "[SIZE]",
    "gaussian": "SIGMA[,SIZE]",
    "box": "SIZE",
    "disk": "RADIUS",
    "motion": "LENGTH,DEGREES",
    "varying": "SIGMA_LEFT,SIGMA_RIGHT[,SIGMA_VERTICAL[,SIZE]]",
    "stars": "[SIZE]",
    "widefield": "[NA[,NANOMETRES[,INDEX]]]",
    "confocal": "[NA[,NANOMETRES[,INDEX]]]",
}
FOUND = ("auto", "gaussian", "disk", "motion")  # with no numbers, they are estimated
MICROSCOPES = ("widefield", "confocal")


def parse_blur(text: str) -> tuple[str, list[float]] | Path:
    """The kind and its numbers, or the path of a PSF file."""
    kind, colon, given = (part.strip() for part in text.lower().partition(":"))
    if not (colon and kind in BLURS):
        if _exists(text):
            return Path(text)
        if kind not in BLURS:
            if colon and kind.isalpha() and len(kind) > 1:
                raise unknown("blur", kind, BLURS)
            raise ConfigError(
                f"blur {text!r}: no such PSF file; give one, or a blur such as disk:3"
            )
    names = BLURS[kind].replace("[", "").replace("]", "").split(",")
    parts = given.split(",") if given else []
    if kind in FOUND and not (parts or colon):
        return kind, []
    if not len(names) - BLURS[kind].count("[") <= len(parts) <= len(names):
        raise ConfigError(f"blur {text!r}: write it as {kind}:{BLURS[kind]}".replace(":[", "[:"))
    values = [number(part, f"blur {text!r}") for part in parts]
    for name, value in zip(names, values, strict=False):
        if name != "DEGREES" and not 1e-6 <= value <= 1e9:
            unit = "" if kind in MICROSCOPES else " of pixels"
            raise ConfigError(f"blur {text!r}: {name} must be a positive number{unit}")
        if name == "SIZE" and value != int(value):
            raise ConfigError(f"blur {text!r}: SIZE must be a whole number")
    return kind, values


def _exists(text: str) -> bool:
    try:
        return bool(text) and Path(text).exists()
    except (OSError, ValueError):
        return False
