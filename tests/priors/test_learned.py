"""The network that ships, alone and with the nonlocal filter."""

import subprocess
import sys

import numpy as np
import pytest
from conftest import psnr
from scipy import ndimage
from skimage import data, transform

import imrestore
from imrestore import networks
from imrestore.noise.profile import NoiseProfile
from imrestore.priors import Combined, Learned, learned

ROUNDING = 0.01  # of σ: the RMS by which the 8-bit layers answer any slight change of their input


def noisy(clean, sigma, rng):
    return clean + sigma * rng.standard_normal(clean.shape)


def test_the_networks_are_small_and_the_denoiser_is_loaded_only_when_used():
    assert sum(path.stat().st_size for path in networks.FOLDER.glob("*.onnx")) < 18e6
    program = "import imrestore, numpy, sys; imrestore.denoise(numpy.eye(9)); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "imrestore.priors.learned" in modules and not {"onnxruntime", "torch"} & {*modules}


@pytest.mark.parametrize("axis", [None, -1])
def test_it_beats_the_default_and_adds_to_the_filter(axis, camera, cat, rng):
    clean = (cat if axis else camera)[40:168, 60:188]
    z = noisy(clean, 0.1, rng)
    default, network, patches, both = (
        psnr(imrestore.denoise(z, prior=prior, channel_axis=axis).image, clean)
        for prior in ("auto", "learned", "nonlocal", "combined")
    )
    assert network > default + 0.5 and both > max(network - 0.05, patches)


def test_the_filter_keeps_a_fine_pattern_that_the_network_loses(rng):
    rows, columns = np.indices((96, 96))
    clean = 0.5 + 0.08 * np.sin(1.9 * rows + 1.3 * columns)
    z, options = noisy(clean, 0.1, rng), {"noise": "gaussian:0.1"}
    network, both = (
        imrestore.denoise(z, prior=p, **options).image for p in ("learned", "combined")
    )
    assert psnr(both, clean) > psnr(network, clean) + 2


@pytest.mark.parametrize("prior", ["learned", "combined"])
def test_scale_and_offset_do_not_matter(prior, cat, rng):
    z, options = noisy(cat[40:90, 60:121], 0.05, rng), {"prior": prior, "channel_axis": -1}
    plain = imrestore.denoise(z, noise="gaussian:0.05", **options).image
    moved = imrestore.denoise(4000 * z - 7e4, noise="gaussian:200", **options).image
    assert np.std((moved + 7e4) / 4000 - plain) < ROUNDING * 0.05


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_pure_noise_comes_back_flat(channels, rng):
    z = noisy(np.full((channels, 96, 96), 0.4), 0.1, rng)
    x = imrestore.denoise(z, prior="learned", channel_axis=0).image
    assert x.std() < 0.012 and x.mean() == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 77), (1, 3, 9, 11)])
@pytest.mark.parametrize("prior", ["learned", "combined"])
def test_any_shape(shape, prior, rng):
    z = noisy(np.zeros(shape), 0.1, rng)
    x = imrestore.denoise(z, prior=prior, noise="gaussian:0.1", channel_axis=0).image
    assert x.shape == shape and abs(x).max() < 0.5 and x.std() <= z.std()


@pytest.mark.parametrize("sigma", [1e-4, 1e-3])
def test_faint_noise_on_strong_texture_is_not_harmed(sigma, rng):
    clean = np.moveaxis(data.astronaut()[300:428, :128] / 255, -1, 0)
    grain = NoiseProfile(sigma**2 * np.geomspace([1, 0.02, 0.02], [4, 0.3, 0.3], 6).T)
    z = clean + grain.drawn(clean, rng)
    assert np.std(Combined().plane(z, grain, None, False) - clean) < 1.25 * np.std(z - clean)


def test_parts_leave_no_seam(camera, rng, monkeypatch):
    z, grain = noisy(camera[None, :163, :210], 0.1, rng), NoiseProfile.white(0.1, 1)
    whole = Learned().plane(z, grain, None, False)
    monkeypatch.setattr(learned, "PART", 128)
    squares = (Learned().plane(z, grain, None, False) - whole)[0] ** 2
    worst_line = max(squares.mean(axis=0).max(), squares.mean(axis=1).max()) ** 0.5
    assert 0 < worst_line < ROUNDING * 0.1 and squares.max() ** 0.5 < 2 / 255


def test_it_heeds_what_it_is_told(camera, rng):
    clean = camera[None, 40:136, 60:156]
    levels = np.broadcast_to(np.geomspace(0.1, 3, 96), (96, 96))
    grain = NoiseProfile(0.003 * np.array([[0.1, 0.5, 2, 4, 4, 4]]))
    z = clean + grain.drawn(clean, rng) * levels**0.5
    told, even, white = (
        psnr(Learned().plane(z, *given, False), clean)
        for given in (
            (grain, levels),
            (grain, None),
            (NoiseProfile.white(grain.deviation, 1), levels),
        )
    )
    assert told > max(even, white) + 0.2


def test_it_serves_the_scans():
    clean = transform.resize(data.shepp_logan_phantom(), (64, 64))
    options = {"simulate": True, "prior": "learned"}
    for result in (
        imrestore.ct(clean, "0:180:30", noise="gaussian:0.2", **options),
        imrestore.mri(clean, noise="gaussian:0.01", **options),
    ):
        assert result.solver == "plug-and-play" and result.psnr > result.history[0].psnr + 3


def test_it_serves_deblurring(camera, rng):
    clean = camera[40:136, 60:156]
    z = noisy(ndimage.gaussian_filter(clean, 1.5), 0.01, rng)
    network, default = (imrestore.deblur(z, "gaussian:1.5", prior=p) for p in ("learned", "auto"))
    assert psnr(network.image, clean) > psnr(default.image, clean)
