"""The quick look by which plain `fix` can tell that a picture needs `--scan`."""

from imrestore.image.shot import Shot
from imrestore.steps.descreen import looks_screened
from imrestore.steps.dust import finder, glance
from imrestore.steps.retouching import NETWORK_BYTES, is_photograph
from imrestore.steps.unfade import Fading

SMALLEST_PRINT = 128  # pixels a side
LOOKING_BYTES = finder.bytes_for((3, glance.SIDE, glance.SIDE)) + NETWORK_BYTES


def signs_of_wear(shot: Shot) -> list[str]:
    """Phrases, such as "looks faded", for each fault of a print that is plain to see."""
    if not is_photograph(shot) or min(shot.shape[1:]) < SMALLEST_PRINT:
        return []
    z = shot.pixels
    signs = {
        "looks faded": Fading.of(z).is_plain_to_see,
        "has a printer's dots": looks_screened(z),
        "has cracks or dust": glance.looks_marked(z),
    }
    return [sign for sign, shows in signs.items() if shows]
