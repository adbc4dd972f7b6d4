"""Simulated shots as the noise estimator sees them, each with the truth about its noise."""

from typing import NamedTuple

import numpy as np
import simulation as sim
import torch
from estimator_network import Energies
from PIL import Image
from scipy import ndimage
from simulation.basics import between, field, one_of, resized, webp
from simulation.shots import CAMERAS, COUNTED, WAVES

from imrestore.image.sampling import shrunk
from imrestore.noise import survey
from imrestore.noise.estimate import KINDS
from imrestore.noise.profile import CENTRES, FLAT, SIDE, NoiseProfile

SIDES = {24: 1, 40: 2, 64: 4, 96: 13, 128: 36, 160: 26, 208: 13, 256: 5}
LAWS = sim.LAWS | {"none": 40, "white": 18, "camera": 13, "processed": 12, "developed": 12}
LAWS |= {
    "phone": 13,
    "ultrasound": 9,
    "logarithm": 3.5,
    "amplitude": 3.5,
    "intensity": 2,
    "photons": 17,
    "grain": 5,
    "printed": 3.5,
    "starlight": 4,
}
SPECKLES = {"ultrasound": "log-compressed", "logarithm": "log-compressed"}
SPECKLES |= {"intensity": "intensity", "amplitude": "amplitude"}
WINDOWS = 24
VISIBLE = 0.12  # of a picture's energy in some band. Weaker noise cannot be removed with gain.
ENERGIES = Energies()


class Case(NamedTuple):
    """The network's inputs, and then the truth. Variances are in the survey's unit."""

    windows: np.ndarray
    window_features: np.ndarray
    bin_features: np.ndarray
    contrasts: np.ndarray
    is_speckle: np.ndarray  # the user has said so
    spectrum: np.ndarray
    gains: np.ndarray  # logarithms, whose mean is 0
    kind: np.ndarray  # an index into KINDS
    shape: np.ndarray  # whether it is white, and whether it is even
    local: np.ndarray  # the spectrum in each window of full size
    share: np.ndarray  # of the noise in the energy of a typical window's finer bands
    roughness: np.ndarray  # the survey's unit, in levels of 8 bits
    law: np.ndarray  # an index into LAWS


def case(scenes, rng):
    shot = sim.shot(scenes, one_of(rng, SIDES), rng, LAWS)
    law = shot.law
    z, noise, error = _handled(shot, rng)
    is_speckle = rng.random() < (0.5 if law in SPECKLES else 0.015)
    if rng.random() < (0.3 if is_speckle else 0.04):
        z = _with_gaps(z, rng)
    z, noise = (np.ascontiguousarray(image[None], "f") for image in (z, noise))
    has_offset = law not in ("intensity", "amplitude", "magnitude") and rng.random() < 0.2
    offset = rng.choice([1, 1, -1]) * between(rng, 0.02, 30) * np.nanmean(z) if has_offset else 0
    found = survey.survey(z, WINDOWS, zero=-offset)
    if not found:
        return case(scenes, rng)

    if law == "none":
        nothing = np.zeros((len(found.places.T), 3, len(CENTRES)))
        return _case(
            found, is_speckle, nothing[0], 0 * found.values, "clean", [0, 0], nothing, 0, law
        )

    blocks = survey.blocks_of(survey.padded(z), (-np.inf, np.inf))
    noise = survey.padded(noise)
    spectrum, gains = truth(noise, blocks, found)
    if error is not None:
        # Compression removes some of the noise, and adds blocks and ringing. It also loses detail,
        # which no denoiser brings back, so only so much of its error counts.
        most = (2.5 if law in CAMERAS else 1) * spectrum + NoiseProfile(
            spectrum[: z.shape[1]]
        ).deviation ** 2 / 2
        noise = survey.padded(error[None].astype("f"))
        spectrum = np.minimum(truth(noise, blocks, found)[0], most)
    local = _bands(survey.in_opponent_colours(survey.cut(noise, found.places), found.unit))

    profile = NoiseProfile(spectrum[: z.shape[1]] + 1e-12)
    is_white = profile.unevenness < FLAT**0.8
    is_even = gains[1:-1].std() < (0.35 if law in ("white", "warm") else 0.12)
    energy = np.median(_bands(found.windows[: len(local), :3]), axis=0)
    share = min(spectrum[:, :4].sum() / (energy[:, :4].sum() + 1e-12), 1)
    is_visible = (spectrum > VISIBLE * energy + 0.05 * profile.deviation**2)[:, :4].any()
    is_visible &= law in COUNTED or profile.deviation * found.unit * z.shape[1] ** 0.5 > 1.2e-3
    if not (is_visible or is_speckle):
        kind = "clean"
    elif law in ("photons", "starlight") and not is_even and profile.unevenness < 2.5:
        kind = "poisson"
    else:
        kind = (SPECKLES | {"magnitude": "rician"}).get(law, "sensor")
    return _case(found, is_speckle, spectrum, gains, kind, [is_white, is_even], local, share, law)


def _case(found, is_speckle, spectrum, gains, kind, shape, local, share, law):
    return Case(
        found.windows.astype(np.float16),
        found.window_features,
        found.bin_features,
        found.contrasts,
        *(np.float32(each) for each in (is_speckle, spectrum, gains)),
        np.int64(KINDS.index(kind)),
        *(np.float32(each) for each in (shape, local, share, 255 * found.unit)),
        np.int64(list(LAWS).index(law)),
    )


def truth(noise, blocks, found):
    """Returns the spectrum and the gains of (1, channel, row, column) noise, in the blocks that the
    survey could use. The spectrum is that at a gain of 1.
    """
    channels, usable = noise.shape[1], blocks.usable[0]
    colours = np.zeros((3, *noise.shape[2:]), "f")
    colours[:channels] = np.tensordot(survey.opponent(channels), noise[0], 1)
    colours /= found.unit * channels**0.5
    variances = shrunk(np.square(colours).sum(axis=0), SIDE)[usable]
    gains = np.array([variances[own].mean() for own in survey.binned(blocks.mean[0][usable])])
    gains = np.log(gains + 0.003 * np.median(gains) + 1e-12)
    gains -= gains.mean()
    levels = np.exp(np.interp(np.nan_to_num(blocks.mean[0]), found.values, gains))
    weights = (usable / np.sqrt(levels)).astype("f").repeat(SIDE, 0).repeat(SIDE, 1)
    colours = colours[:, : len(weights), : weights.shape[1]] * weights
    # Off JPEG's grid, as most of a denoiser's patches are.
    spectrum = _bands(np.roll(colours, (3, 3), (1, 2))[None])[0]
    return spectrum / usable.mean(), gains


def _bands(images):
    return ENERGIES.bands(torch.from_numpy(np.ascontiguousarray(images))).numpy()


def _handled(shot, rng):
    """Returns the picture after what a scanner or its owner may have done to it, its noise, and
    its whole error if it has been compressed.
    """
    z, clean, noise, law = shot[:4]
    is_compressed = shot.tables is not None
    is_bounded = z.min() >= 0 and z.max() <= 1
    is_photograph = is_bounded and law not in (*WAVES, *COUNTED)
    if rng.random() < (0.35 if law in SPECKLES and is_bounded else 0.05 * is_photograph):
        z = clean + min(rng.uniform(0.5, 2.5), 1) * (z - clean)  # partly denoised already
        z, clean = _filtered(np.stack([z, clean]).mean(axis=1), rng)[:, None]
        if law not in ("intensity", "amplitude"):
            gamma = between(rng, 0.6, 1.7)
            z, clean = z**gamma, clean**gamma
        z = np.rint(255 * z) / 255
        noise = z - clean if law != "none" else 0 * z
    if is_photograph and rng.random() < (0.4 if law in (*CAMERAS, "none") else 0.06):
        if not is_compressed and law in CAMERAS:
            z = sim.jpeg(z, int(rng.integers(90, 100)), rng.choice([1, 2]))[0]
        z, clean, noise = _shifted([z, clean, noise], rng)
        if law == "none" and rng.random() < 0.4:
            z = webp(z, int(rng.integers(30, 96)))
        elif rng.random() < 0.8:
            z = sim.jpeg(z, int(rng.integers(60, rng.choice([85, 100]))), 2)[0]
        if law == "none" and rng.random() < 0.3:
            z = resized(z, min(int(z.shape[-1] * between(rng, 0.6, 2)), 256)).clip(0, 1)
            z = np.rint(255 * z) / 255
            clean, noise = z, 0 * z
        is_compressed = True
    if rng.random() < 0.2:
        z, clean, noise = _shifted([z, clean, noise], rng)
    return z, noise, z - clean if is_compressed else None


def _shifted(images, rng):
    """Cropped off the grid of their compression."""
    top, left = rng.integers(SIDE, size=2)
    side = images[0].shape[-1] - max(top, left)
    return [image[:, top : top + side, left : left + side] for image in images]


def _filtered(pair, rng):
    """A noisy grey picture and its truth, through the filters of a scanner or a screen."""
    if rng.random() < 0.35:
        pair = ndimage.median_filter(pair, (1, rng.choice([1, 3]), rng.choice([3, 5])))
    if rng.random() < 0.4:
        side = min(int(pair.shape[-1] / rng.uniform(0.7, 2)), 256)
        pair = resized(pair, side, rng.choice([Image.NEAREST, Image.BILINEAR, Image.BICUBIC]))
    return pair.clip(0, 1)


def _with_gaps(z, rng):
    """With regions or scattered pixels that are missing."""
    side = z.shape[-1]
    gaps = field(side, between(rng, 2, 30), rng) > rng.uniform(0.3, 3)
    gaps |= rng.random(gaps.shape) < rng.choice([0, between(rng, 1e-3, 0.03)])
    return np.where(gaps, np.nan, z)
