"""Simulated shots as the noise estimator sees them, each with the truth about its noise."""

import numpy as np
import simulation as sim

from imrestore.noise import survey as s
from imrestore.noise import windows
from imrestore.noise.profile import FLAT, NoiseProfile

SIDES = {24: 1, 48: 3, 96: 17, 128: 44, 160: 20, 208: 11, 256: 4}
WINDOWS = 12
BATCH = 1000
PACKING = 127 / windows.LIMIT  # the windows are kept as bytes


def band_variances(noise, found):
    """Of the noise, in the patches that the survey looked at: (bin, 3, band)."""
    energies = []
    for size, level in zip(s.levels_of(noise[None]), found.levels, strict=False):
        rings = s.ring_energies(s.coefficients(size, level.corners)[1]).reshape(-1, s.ENERGIES)
        bins = np.column_stack([level.starts[:, 0], [*level.starts[1:, 0], len(rings)]])
        energies.append(s.group_means(rings, bins).reshape(len(bins), 3, -1))
    return s.bands(energies)


def case(scenes, rng):
    shot = sim.shot(scenes, sim.basics.one_of(rng, SIDES), rng)
    if not (found := s.survey(shot.z[None], WINDOWS)):
        return case(scenes, rng)
    truth = 0 * found.floor if shot.law == "none" else band_variances(shot.noise, found)
    if shot.tables is not None and truth.any():
        # JPEG removes some of the noise. What it adds is known from its tables.
        truth = np.minimum(truth, band_variances(shot.z - shot.clean, found))
    truth = truth / found.unit
    gains = np.log(truth[:, 0, :4].mean(axis=1) + 1e-9)
    unevenness = NoiseProfile(truth.mean(axis=0)[: len(shot.z)] + 1e-12).unevenness
    even = shot.law in ("white", "warm") or gains[1:-1].std() < 0.12
    counted = shot.law in ("photons", "starlight") and not even and unevenness < 2.5
    noisy = truth[:, 0].mean() * found.unit > 1e-3**2 or shot.law in sim.shots.COUNTED
    labels = [noisy, unevenness < FLAT**0.8, even, counted, shot.law in ("ultrasound", "logarithm")]
    labels += [shot.law == law for law in ("amplitude", "intensity", "magnitude")]
    return (
        *(np.float32(a) for a in (found.floor, found.features)),
        np.rint(PACKING * found.windows).astype(np.int8),
        *(np.float32(a) for a in (found.window_features, truth, labels)),
        np.float32(found.unit),
        list(sim.LAWS).index(shot.law),
    )


def cases(scenes, work, name, count):
    """So many batches of cases, which are kept in the work folder, as one array for each part."""
    paths = [work / f"{name}-{seed}.npz" for seed in range(count)]
    for seed, path in enumerate(paths):
        if not path.exists():
            rng = np.random.default_rng([seed, len(scenes.pictures)])
            columns = zip(*(case(scenes, rng) for _ in range(BATCH)), strict=True)
            np.savez(path, *map(np.array, columns))
    batches = [np.load(path).values() for path in paths]
    return [np.concatenate(column) for column in zip(*batches, strict=True)]
