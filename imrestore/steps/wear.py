"""The quick look by which plain `fix` can tell that a picture needs `--scan`."""

from imrestore.image.shot import Shot
from imrestore.steps.descreen import has_screen
from imrestore.steps.dust import finder
from imrestore.steps.retouching import NETWORK_BYTES, is_photograph
from imrestore.steps.unfade import Fading

SMALLEST_PRINT = 128  # pixels a side
LOOKING_BYTES = finder.bytes_for((3, finder.GLANCE, finder.GLANCE)) + NETWORK_BYTES


def signs_of_wear(shot: Shot) -> list[str]:
    """Phrases, such as "looks faded", for each fault of a print that is plain to see."""
    if not is_photograph(shot) or min(shot.shape[1:]) < SMALLEST_PRINT:
        return []
    z = shot.pixels
    fading = Fading.of(z)
    strength = finder.ON_OLD_PRINTS if fading.is_monochrome else 1
    signs = {
        "looks faded": fading.is_plain_to_see,
        "has a printer's dots": has_screen(z),
        "has cracks or dust": finder.looks_marked(z, strength),
    }
    return [sign for sign, shows in signs.items() if shows]
