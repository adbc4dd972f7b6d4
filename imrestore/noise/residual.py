"""Whether what a denoiser has removed looks like the noise that it assumed.

Noise is as strong as its profile says, is spread evenly, and does not follow the picture's edges.
Where the input has no more fine detail than the noise explains, there was no texture to lose. A
small network weighs these signs around each block. fitting/result_check.py fits it.
"""

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import shrunk
from imrestore.noise.profile import SIDE, NoiseProfile

LARGEST = 100  # σ, so that one bright light sways no more than a strong edge
REMOVED, FINEST = 0, 6  # the features that hold those energies against the noise's, as logarithms
BLOCK, AROUND = 8, 2  # pixels a side, and the blocks on each side that count with one
RESPONSE = np.add.outer(*[2 - 2 * np.cos(np.pi * np.arange(SIDE) / SIDE)] * 2)  # in a patch's DCT


def residual_features(
    given: Array, x: Array, removed: Array, profile: NoiseProfile, learned: bool
) -> Array:
    """Returns (row, column, feature) by block, for a (channel, row, column) input, its result and
    their difference, whose sides are multiples of BLOCK. `learned`: a denoiser made it.
    """
    unit = np.float32(profile.deviation)
    removed = removed / unit
    removed = removed.clip(-LARGEST, LARGEST, out=removed).astype("f", copy=False)
    grey = x.mean(axis=0)
    some = given[:, 1::2, 1::2]
    clipped = np.mean((some >= 1) | (some <= 0), axis=0, dtype="f") * bool(profile.tone)
    level = profile.level(shrunk(grey, BLOCK))
    r = removed.mean(axis=0)
    energy = shrunk(np.einsum("c...,c...->...", removed, removed), 4)
    edges = (_laplacian(grey) / unit).clip(-LARGEST, LARGEST)
    given_edges = edges + _laplacian(r)
    pairs = (r, r), (r, edges), (edges, edges), (given_edges, given_edges)
    means = [shrunk(a * b, BLOCK) for a, b in pairs]
    means += [shrunk(energy, 2) / len(x), shrunk(np.sqrt(energy), 2), shrunk(shrunk(r, 2) ** 2, 4)]
    stacked = np.stack(np.broadcast_arrays(*means, level, shrunk(clipped, BLOCK // 2)), dtype="f")
    own, shared, detail, finest, everything, root, coarse, level, clipped = _averaged(stacked)
    variances = profile.by_frequency(0)[0] / (len(x) * unit**2)
    tiny = 1e-4
    columns = (
        np.log(everything / level + tiny),
        np.log(means[4] / level + tiny),
        np.log((own + tiny) / (everything + tiny)),
        np.log(own / level / (variances.mean() + tiny) + tiny),
        np.log(coarse / level / (variances[: SIDE // 2, : SIDE // 2].mean() / 4 + tiny) + tiny),
        np.log(detail / level + tiny),
        np.log(finest / level / (np.mean(variances * RESPONSE**2) + tiny) + tiny),
        shared / np.sqrt(own * detail + tiny**2),
        np.log((len(x) * everything + tiny) / (root**2 + tiny)),
        clipped,
        np.log(1.001 - profile.confidence),
        np.log(profile.unevenness),
        profile.jpeg_share,
        len(x) > 1,
        learned,
    )
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype="f").clip(-12, 12)


def _laplacian(plane: Array) -> Array:
    result = np.zeros_like(plane)
    inner = np.multiply(plane[1:-1, 1:-1], 4, out=result[1:-1, 1:-1])
    for neighbours in plane[:-2, 1:-1], plane[2:, 1:-1], plane[1:-1, :-2], plane[1:-1, 2:]:
        inner -= neighbours
    return result


def _averaged(blocks: Array) -> Array:
    """Blurs each plane of a stack, so that AROUND blocks on each side count with each."""
    for _ in range(2 * AROUND):
        blocks = np.pad(blocks, [(0, 0), (1, 1), (0, 0)], "edge")
        blocks = (blocks[:, 2:] + blocks[:, 1:-1] + blocks[:, :-2]).mT / 3
    return blocks


def is_noise_left(features: Array) -> Array:
    """Returns where the input's fine detail was just that of the noise, and under half of it has
    gone. Total variation does that on a steep slope, and there is then nothing to give back.
    """
    return (features[..., REMOVED] < np.log(0.5)) & (abs(features[..., FINEST]) < 0.3)
