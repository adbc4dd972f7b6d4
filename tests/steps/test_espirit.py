"""Coil sensitivities by ESPIRiT."""

import numpy as np
import pytest

import imrestore
from imrestore.steps.mri.espirit import espirit_maps
from imrestore.steps.mri.kspace import estimate_maps
from imrestore.steps.mri.simulation import coil_maps

SIZE = (48, 45)


@pytest.fixture
def scan(rng):
    """The true maps, where the object is, and its k-space."""
    inside = np.hypot(*np.indices(SIZE) - 23) < 17
    maps = coil_maps(SIZE, 5)
    seen = np.fft.ifftshift(maps * inside * rng.random(SIZE), (1, 2))
    return maps, inside, np.fft.fftshift(np.fft.fft2(seen, norm="ortho"), (1, 2))


def test_it_finds_the_true_maps_better_than_low_resolution_does(scan):
    maps, inside, kspace = scan
    sampled = np.broadcast_to(abs(np.arange(48) - 24)[:, None] <= 8, SIZE)
    eigen, low = (
        1 - abs(np.sum(find(kspace * sampled, sampled).conj() * maps, axis=0))[inside].mean()
        for find in (espirit_maps, estimate_maps)
    )
    assert eigen < min(1e-3, low / 2)


def test_a_small_centre_or_a_second_source_of_maps_is_refused(scan):
    maps, _, kspace = scan
    few = abs(np.arange(48) - 24)[:, None] <= 3
    with pytest.raises(imrestore.RestoreError, match="ESPIRiT needs a fully sampled centre"):
        imrestore.mri(kspace * few, calibration="espirit")
    with pytest.raises(imrestore.RestoreError, match="both give the coils"):
        imrestore.mri(kspace, maps, calibration="espirit")
