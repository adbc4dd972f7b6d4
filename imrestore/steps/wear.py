"""The quick look by which plain `fix` can tell that a picture needs `--scan`."""

from imrestore.image.shot import Shot
from imrestore.steps.descreen import has_screen, looks_screened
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
    fading = Fading.of(z)
    # A hint of fading is reason to look closely for dots, and a sepia tone for cracks.
    is_hinted = fading.share() and not (fading.is_monochrome or fading.is_plain_to_see())
    is_screened = looks_screened(z) or bool(is_hinted and has_screen(z))
    is_marked = glance.looks_marked(z, everywhere=fading.is_toned)
    signs = {
        "looks faded": fading.is_plain_to_see(of_a_print=is_screened or is_marked),
        "has a printer's dots": is_screened,
        "has cracks or dust": is_marked,
    }
    return [sign for sign, shows in signs.items() if shows]
