"""How often denoise, deblur and fix make a picture worse, when they are given no options.

A crop of each Kodak photograph is used three times: sharp, noisy and blurred. Every command gets
all three, since it must also leave alone the damage that it is not for. None of the damage comes
from the simulator in fitting/, on which the networks were trained.
"""

import argparse
import io
from functools import partial

import numpy as np
from blurring import aligned_psnr, named, shake
from common import HARM, MissingPicture, heading, kodak, row
from PIL import Image
from scipy import ndimage, signal

import imrestore

SIDE = 320
MARGIN = 32  # of the scene around a crop, from which a blur carries light into it
CEILING = 40.0  # dB. A smaller error is hard to see, and an untouched picture has none at all.
GAMMA = 2.2
COMMANDS = {
    "denoise": imrestore.denoise,
    "denoise-best": partial(imrestore.denoise, config="best"),
    "deblur": imrestore.deblur,
    "fix": imrestore.fix,
}


def even_grain(scene, rng):
    return rng.normal(scene, rng.uniform(0.02, 0.1))


def photon_noise(scene, rng):
    """Counted in linear light, so that the tone curve raises it in the shadows."""
    photons_at_white = rng.uniform(60, 600)
    return (rng.poisson(photons_at_white * scene**GAMMA) / photons_at_white) ** (1 / GAMMA)


def blotchy_noise(scene, rng):
    """Smeared as by a camera's processing: a little in brightness, and widely in colour."""
    grain = ndimage.gaussian_filter(rng.standard_normal(scene.shape[:2]), 0.7)[..., None]
    blotches = ndimage.gaussian_filter(rng.standard_normal(scene.shape), (2, 2, 0))
    return scene + rng.uniform(0.015, 0.05) * (grain / grain.std() + blotches / blotches.std() / 2)


def defocus(rng):
    return named(f"disk:{rng.uniform(2, 6)}")


def straight_motion(rng):
    return named(f"motion:{rng.uniform(7, 21)},{rng.uniform(0, 180)}")


def hand_shake(rng):
    return shake(rng.uniform(9, 25), rng)


def softness(rng):
    return named(f"gaussian:{rng.uniform(1.2, 2.2)}")


NOISES = (even_grain, photon_noise, blotchy_noise)
BLURS = (defocus, straight_motion, hand_shake, softness)


def sharp(scene, number, rng):
    return scene


def noisy(scene, number, rng):
    return NOISES[number % len(NOISES)](scene, rng)


def blurred(scene, number, rng):
    """Light is blurred before the tone curve, and the sensor adds faint noise."""
    psf = BLURS[number % len(BLURS)](rng)
    light = signal.fftconvolve(scene**GAMMA, psf[..., None], "same")
    return rng.normal(light.clip(0) ** (1 / GAMMA), rng.uniform(0.002, 0.01))


def stored(image, rng):
    """Rounded to 8 bits. Half of the pictures also pass through a JPEG."""
    pixels = np.rint(255 * image.clip(0, 1)).astype(np.uint8)
    if rng.random() < 0.5:
        return pixels
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=int(rng.integers(70, 96)))
    return np.asarray(Image.open(file))


def case(number, damage):
    """A command's input, and the truth."""
    rng = np.random.default_rng([number, *damage.__name__.encode()])
    picture = kodak(number)
    side = SIDE + 2 * MARGIN
    top, left = (rng.integers(length - side + 1) for length in picture.shape[:2])
    scene = picture[top : top + side, left : left + side]
    crop = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    return stored(damage(scene, number, rng)[crop], rng), scene[crop]


def quality(image, truth, damage):
    """A blur does not tell where the scene was, so those cases are scored at their best shift."""
    if damage is blurred:
        return min(aligned_psnr(image, truth), CEILING)
    error = np.mean((image.clip(0, 1) - truth) ** 2)
    return -10 * np.log10(max(error, 10 ** (-CEILING / 10)))


def gain(command, number, damage):
    pixels, truth = case(number, damage)
    result = command(pixels, channel_axis=-1).image
    return quality(result, truth, damage) - quality(pixels / 255, truth, damage)


def report(name, count):
    numbers = range(1, count + 1)
    gains = np.array(
        [[gain(COMMANDS[name], n, damage) for n in numbers] for damage in (sharp, noisy, blurred)]
    )
    harmed = gains < -HARM
    share = f"{harmed.mean():.1%} ({harmed.sum()} of {harmed.size})"
    row(name, *gains.mean(axis=1), share, max(0.0, -gains.min()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=list(COMMANDS))
    parser.add_argument("--count", type=int, default=24, choices=range(1, 25), metavar="PICTURES")
    arguments = parser.parse_args()
    columns = ("mean gain, sharp", "noisy", "blurred", "harmed", "worst loss")
    heading("Ordinary pictures, dB", "command", *columns)
    try:
        for name in arguments.only or COMMANDS:
            report(name, arguments.count)
    except MissingPicture as missing:
        print(f"\nSkipped: set IMRESTORE_TEST_DATA to a folder that holds {missing}.")


if __name__ == "__main__":
    main()
