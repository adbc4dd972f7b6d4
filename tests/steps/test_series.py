"""The images of a series help each other, and only noise is removed."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import imrestore
from imrestore.config import Limits
from imrestore.io import images
from imrestore.io.lazy import DiskArray
from imrestore.steps.denoise import low_rank

SIGMA = 0.05


def mixture(rng, size, images=24):
    """Three maps, each with its own course along the series."""
    maps = ndimage.gaussian_filter(rng.normal(size=(3, *size)), 1, axes=range(1, 1 + len(size)))
    return 1 + 0.1 * np.tensordot(rng.normal(size=(images, 3)), maps / maps.std(), 1)


def denoised(z, **options):
    return imrestore.denoise(z, channel_axis=0, **options)


def test_what_is_removed_is_the_noise(rng):
    clean = mixture(rng, (8, 12, 12))
    result = denoised(z := rng.normal(clean, SIGMA))
    assert result.noise.level == pytest.approx(SIGMA, rel=0.05)
    assert np.std(result.image - clean) < 0.4 * SIGMA
    assert abs(np.corrcoef((z - result.image).ravel(), clean.ravel())[0, 1]) < 0.05


def test_photon_noise_is_removed_from_bright_and_dim_bands(rng):
    clean = mixture(rng, (36, 36)).clip(0.1) * np.geomspace(3, 300, 24)[:, None, None]
    result = denoised(rng.poisson(clean).astype(float)).image
    assert (np.std((result - clean) / clean**0.5, axis=(1, 2)) < 0.8).all()


def test_a_mask_and_gaps_stay_and_do_no_harm(rng):
    clean = mixture(rng, (30, 30))
    clean[:, :9] = 0
    z = rng.normal(clean, SIGMA) * (clean != 0)
    z[3, 20, 20] = np.nan
    with pytest.warns(imrestore.RestoreWarning, match="NaN"):
        result = denoised(z).image
    assert not result[:, :9].any() and np.array_equal(np.isnan(result), np.isnan(z))
    assert np.std((result - clean)[:, 9:12]) < 0.5 * SIGMA


def test_rician_noise_loses_its_floor_if_it_is_named(rng):
    clean = mixture(rng, (24, 24)).clip(0) / 2
    z = np.hypot(rng.normal(clean, 0.2), rng.normal(0, 0.2, clean.shape))
    bias = np.mean(denoised(z, noise="rician:0.2").image - clean)
    assert abs(bias) < 0.25 * np.mean(z - clean)


def test_the_shrinkage_is_that_of_gavish_and_donoho():
    ratio, y = 0.25, np.array([1.4, 1.6, 3.0])  # singular values, for noise of variance 1/400
    expected = np.sqrt(((y**2 - ratio - 1) ** 2 - 4 * ratio).clip(0)) / y
    assert y * low_rank._shrinkage(y**2, 1 / 400, 100, 400) == pytest.approx(expected)


@pytest.mark.slow
def test_a_nifti_series_in_tiles_is_as_it_is_whole(cli, rng):
    nibabel = pytest.importorskip("nibabel")
    clean = mixture(rng, (6, 30, 100), 12)
    nibabel.save(nibabel.Nifti1Image(rng.normal(clean, SIGMA).astype("f").T, np.eye(4)), "in.nii")
    nibabel.save(nibabel.Nifti1Image(clean.astype("f").T, np.eye(4)), "clean.nii")
    told = cli("denoise", "in.nii", "-o", "whole.nii", "--reference", "clean.nii").err
    assert "a series of 12 images" in " ".join(told.split())
    assert (
        "in tiles"
        in cli("denoise", "in.nii", "-o", "tiled.nii", "--max-memory", "12M", "--threads", "1").err
    )
    whole, tiled = (nibabel.load(name).get_fdata().T for name in ("whole.nii", "tiled.nii"))
    assert np.std(whole - clean) < 0.55 * SIGMA and abs(whole - tiled).max() < 1e-4


def test_events_in_a_still_scene_stay(camera, cli, rng):
    def disk(row, column, radius):
        return np.hypot(*np.ogrid[-row : 64 - row, -column : 96 - column]) <= radius

    clean = np.stack([0.6 * camera[40:104, 80:176]] * 12)
    clean[3] += 2.5 * SIGMA * disk(15, 70, 5)
    for time, frame in enumerate(clean):
        frame += 4 * SIGMA * disk(45, 10 + 7 * time, 3)
    z = rng.normal(clean, SIGMA).astype("f")
    tifffile.imwrite("in.tif", z, imagej=True, metadata={"axes": "TYX"})
    assert "series" in cli("denoise", "in.tif", "-o", "out.tif").err
    error = tifffile.imread("out.tif") - clean
    before, lit, after = (clean + error - clean[0])[2:5, disk(15, 70, 3)].mean(axis=1)
    assert lit > 0.75 * (z - clean[0])[3, disk(15, 70, 3)].mean()
    assert max(abs(before), abs(after)) < 0.1 * 2.5 * SIGMA
    behind = [error[time, disk(45, 3 + 7 * time, 2)].mean() for time in range(1, 12)]
    assert abs(np.mean(behind)) < 0.05 * 4 * SIGMA


@pytest.mark.slow
def test_a_scene_that_moves_is_no_series(camera, rng):
    clean = np.stack([camera[40:88, 80 + time : 128 + time] for time in range(12)])
    assert denoised(rng.normal(clean, 0.01), max_iter=1).prior != "low-rank"


def test_a_nifti_file_too_large_for_memory_stays_on_disk(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    values = np.arange(120, dtype=">i2").reshape(2, 3, 4, 5)
    header = nibabel.Nifti1Header(endianness=">")
    header.set_data_dtype("i2")
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4), header), tmp_path / "in.nii")
    picture = images.read(tmp_path / "in.nii", Limits(), lambda size: False)
    assert isinstance(picture.pixels, DiskArray)
    images.write(tmp_path / "out.nii", picture, picture.format)
    assert np.array_equal(nibabel.load(tmp_path / "out.nii").get_fdata(), values)
