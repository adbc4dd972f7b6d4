"""An endless, seeded supply of noisy crops for the learned prior, each with what it is told."""

import numpy as np
import simulation as sim
from noise_estimator import band_variances

from imrestore.noise import survey as s
from imrestore.noise.profile import NoiseProfile
from imrestore.operators.basis import opponent
from imrestore.priors.learned import network_inputs
from imrestore.priors.smoothing import smoothed
from imrestore.priors.weighting import LEVEL_WIDTH

WHITE = 0.64  # the share of crops with white noise. The others have these laws, or only JPEG:
LAWS = {sim.camera: 0.52, sim.profile: 0.08, sim.photons: 0.18, None: 0.22}
DOUBT = 0.2  # the error of an estimated σ, in each band and in all of them together


def example(z, clean, profile, levels):
    """The network's inputs, and the noise that it should find."""
    unit, image, level, spread = network_inputs(z, profile, levels)
    noise = np.zeros_like(image)
    noise[0, : len(z)] = np.tensordot(opponent(len(z)), z - clean, 1) / unit
    return image[0], level[0], spread[0], noise[0]


def white(pictures, side, rng):
    grey, kind = rng.random() < 0.45, rng.random()
    if kind < 0.2:
        clean = sim.scene(pictures, side, rng, grey)
    elif kind < 0.25:
        clean = sim.crop([sim.graphic(side, rng)], side, rng)
    else:  # flat crops teach little, so the roughest of a few is taken
        crops = [sim.crop(pictures, side, rng) for _ in range(rng.integers(1, 4))]
        clean = max(crops, key=lambda crop: abs(np.diff(crop[1])).mean())
        clean = clean[rng.permutation(3)] if rng.random() < 0.3 else clean
        clean = sim.woven(clean, rng) if rng.random() < 0.12 else clean
    clean = clean.mean(axis=0, keepdims=True) if grey else clean
    clean = (1 - clean if rng.random() < 0.1 else clean)[..., :: rng.choice([1, -1])]
    sigma = sim.between(rng, *((8, 55) if rng.random() < 0.75 else (1.5, 90))) / 255
    z = clean + sigma * rng.standard_normal(clean.shape, "f")
    return example(z, clean, NoiseProfile.white(sigma * np.exp(rng.normal(0, 0.02)), len(z)), None)


def true_profile(shot, rng):
    """What a good estimator would say of the shot."""
    if not (shot.noise.std() > 1 / 255 and (found := s.survey(shot.z[None]))):
        return None
    channels, truth = len(shot.z), band_variances(shot.noise, found)
    if shot.quality:
        truth = np.minimum(truth, band_variances(shot.z - shot.clean, found))
    gains = truth[:, 0, :4].mean(axis=1) + 0.01 * truth[:, 0, :4].mean() + 1e-12
    spectrum = (truth / gains[:, None, None]).mean(axis=0)[:channels]
    errors = rng.normal(0, DOUBT) + rng.normal(0, DOUBT, spectrum.shape)
    gains *= np.exp(rng.normal(0, DOUBT, len(gains)))
    typical = gains @ np.diff(s.BINS)
    values = found.levels[0].means[..., -1].mean(axis=1) / channels**0.5
    return NoiseProfile(
        typical * spectrum * np.exp(errors), np.maximum.accumulate(values), gains / typical
    )


def real(pictures, side, rng):
    """Four crops of one simulated shot."""
    law = list(LAWS)[rng.choice(len(LAWS), p=list(LAWS.values()))]
    if law:
        shot = sim.shot(pictures, 2 * side, rng, law, textured=rng.random() < 0.25)
        if not (profile := true_profile(shot, rng)):
            return []
    else:
        clean = sim.scene(pictures, 2 * side, rng, rng.random() < 0.5, rng.random() < 0.25)
        quality, subsampling = int(sim.between(rng, 8, 90)), 1 + (rng.random() < 0.8)
        z, tables = sim.jpeg(clean, quality, subsampling)
        shot, profile = (
            sim.Shot(z, clean, 0, quality, tables, subsampling),
            NoiseProfile.white(0, len(z)),
        )
    if shot.quality:
        profile = profile.with_jpeg(shot.tables, shot.subsampling)
    levels = profile.level(smoothed(shot.z.mean(axis=0), LEVEL_WIDTH)) if law else None
    image, level, spread, noise = example(shot.z, shot.clean, profile, levels)
    # The crops start anywhere, so that nothing is learned of where JPEG's blocks lie.
    starts = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (side - 7) + rng.integers(0, 8, (4, 2))
    windows = [np.s_[:, i : i + side, j : j + side] for i, j in starts]
    return [(image[window], level[window], spread, noise[window]) for window in windows]


def turned(image, level, spread, noise):
    """Another example for next to nothing: transposed, and with red and blue swapped."""
    signs = np.array([1, -1, 1], "f")[:, None, None]
    return (
        (signs * image).swapaxes(1, 2),
        level.swapaxes(1, 2),
        spread,
        (signs * noise).swapaxes(1, 2),
    )


def batches(pictures, side, size, count, seed):
    """So many batches of `size` crops, as arrays."""
    rng, examples, half = np.random.default_rng(seed), [], size * count // 2
    while len(examples) < (1 - WHITE) * half:
        examples += real(pictures, side, rng)
    examples += [white(pictures, side, rng) for _ in range(half - len(examples))]
    examples += [turned(*example) for example in examples]
    for part in rng.permutation(size * count).reshape(count, size):
        yield [np.stack(column) for column in zip(*(examples[i] for i in part), strict=True)]
