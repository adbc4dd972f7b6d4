"""The frames of a time-lapse help each other, and what happens in them stays."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

SIGMA, FRAMES = 0.06, 7


def disk(row, column, radius=5):
    return np.hypot(*(np.indices((96, 96)) - np.reshape([row, column], (2, 1, 1)))) <= radius


@pytest.fixture
def clean(camera):
    """A still scene, with a flash in frames 3 and 4, and a disk that moves."""
    frames = np.stack([0.6 * camera[40:136, 80:176]] * FRAMES)
    frames[3:5] += 2.5 * SIGMA * disk(20, 70)
    for time, frame in enumerate(frames):
        frame += 4 * SIGMA * disk(75, 10 + 12 * time)
    return frames


def restored(cli, frames, *options):
    tifffile.imwrite("in.tif", frames.astype("f"), imagej=True, metadata={"axes": "TYX"})
    ran = cli("denoise", "in.tif", "-o", "out.tif", "--force", *options)
    assert ran.status == 0, ran.err
    return tifffile.imread("out.tif"), ran.err


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--config", "best")])
def test_the_error_falls_and_events_stay(options, clean, cli, rng):
    z = rng.normal(clean, SIGMA)
    (together, told), (apart, _) = (restored(cli, z, *options, *o) for o in ((), ["--slices"]))
    assert "neighbouring frames" in told
    assert np.std(together - clean) < 0.8 * np.std(apart - clean)
    flash = (together - clean[0])[:, disk(20, 70, 3)].mean(axis=1) / (2.5 * SIGMA)
    assert flash[3:5].min() > 0.75 and abs(flash[[2, 5]]).max() < 0.2
    trails = [(together - clean)[t, disk(75, 12 * t - 2, 3)].mean() for t in range(1, FRAMES)]
    assert abs(np.mean(trails)) < 0.05 * 4 * SIGMA


def test_noise_that_stays_is_not_taken_as_averaged(clean, cli, rng):
    z = clean + rng.normal(0, SIGMA, clean.shape[1:])
    assert np.array_equal(restored(cli, z)[0], restored(cli, z, "--slices")[0])


def test_unrelated_frames_are_kept_apart(camera, cli, rng):
    z = rng.normal([np.rot90(camera[40:136, 80:176], k) for k in range(4)], 0.02)
    together, apart = (restored(cli, z, *o)[0] - z for o in ((), ["--slices"]))
    assert np.std(together - apart) < 0.4 * np.std(apart)


def test_tiles_agree_with_the_whole(camera, cli, rng):
    z = rng.normal([np.tile(camera[:64], 2)] * 2, SIGMA)
    (whole, _), (tiled, told) = (restored(cli, z, *o) for o in ((), ("--max-memory", "6M")))
    assert "in tiles" in told and abs(whole - tiled).max() < 2 / 255


@pytest.mark.slow
def test_a_loop_of_fresh_speckle(camera, cli, rng):
    power = 10 ** (2 * ndimage.gaussian_filter(camera[40:168, 80:208], 1))
    waves = ndimage.gaussian_filter(rng.normal(size=(2, 5, 128, 128)) * power**0.5, (0, 0, 1, 1.8))
    z = 0.5 + np.log10(np.sum(waves**2, axis=0)) / 6
    clean = np.log10(ndimage.gaussian_filter(power, (0.7, 1.3))) / 6
    together = restored(cli, z, "--noise", "speckle")[0] - clean
    apart = restored(cli, z, "--noise", "speckle", "--slices")[0] - clean
    assert np.std(together) < 0.8 * np.std(apart)
