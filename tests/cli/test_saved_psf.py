"""PSF files, in and out, and the warnings of clipped and rounded pixels."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import load, save

import imrestore
from imrestore.config import Limits
from imrestore.io import plots
from imrestore.io.tables import read_table

QUICK = ("--lambda", 500, "--model", "l2-tv", "--max-iter", 3, "--tol", 0)
LOPSIDED = np.array([[1, 0, 2], [0, 7, 3.3]]) / 13.3


@pytest.mark.parametrize("suffix", ["npy", "tif", "txt", "csv", "tsv", "png"])
def test_the_psf_reads_back(cli, noisy, suffix):
    np.save("given.npy", LOPSIDED)
    ran = cli("deblur", noisy, "--blur", "given.npy", *QUICK, "--save-psf", f"k.{suffix}", "--json")
    assert ran.json["psf_size"] == [2, 3] and "blur of 3x2 pixels" in ran.err
    assert ("rounded to 16 bits" in ran.err) == (suffix == "png")
    psf = read_table(Path(f"k.{suffix}"), Limits())
    assert abs(psf / psf.sum() - LOPSIDED).max() < (1e-5 if suffix == "png" else 1e-15)


def test_batches_stacks_and_tiles_save_and_show_it(cli, rng, monkeypatch):
    shown = []
    monkeypatch.setattr(plots, "write_report", lambda *arguments: shown.append(arguments[-1].shape))
    tifffile.imwrite("z.tif", rng.random((5, 16, 16), "f"), metadata={"axes": "ZYX"})
    save("large.png", rng.random((500, 500)))
    blur = ("--blur", "gaussian:1,3", *QUICK, "--report", "r.png", "--save-psf", "k/")
    assert "in tiles" in cli("deblur", "large.png", *blur, "--max-memory", "8M").err
    assert cli("deblur", "z.tif", *blur).status == 0
    assert cli("deblur", "z.tif", *blur, "--slices", "-o", "s.tif").status == 0
    names = ("large.png", "z.tif", "s.tif")
    saved = [read_table(next(Path("k").glob(f"{n[0]}*.psf.tif")), Limits()).shape for n in names]
    assert saved == shown == [(3, 3), (3, 3, 3), (3, 3)]
    cli("deblur", "z.tif", *blur[:-1], "k.txt").fails(2, "3-D")


def test_bad_places_for_it_are_refused_before_any_work(cli, noisy):
    np.save("k.npy", LOPSIDED)
    save("other.png", load(noisy))
    for more, words in (
        (("k.npy",), "is an input"),
        (("o.tif", "-o", "o.tif"), "two outputs"),
        (("k.jpg",), ".npy"),
        (("k.txt", "other.png"), "need a folder"),
    ):
        cli("deblur", noisy, "--blur", "k.npy", "--save-psf", *more).fails(2, words)
    cli("deblur", noisy, "--blur", "k.npy", "--save-psf", "k.npy/k.tif").fails(1, "cannot write")
    assert not list(Path().glob("*restored*"))


@pytest.mark.parametrize("memory", ["1G", "4M"])
def test_clipped_pixels_are_counted(cli, rng, memory):
    image = rng.uniform(0.2, 0.8, (500, 500)).astype("f")
    image[::10, ::10] = 1.9
    np.save("a.npy", image)
    options = (
        "-o",
        "o.tif",
        "--depth",
        16,
        "--max-memory",
        memory,
        "--model",
        "rof",
        "--lambda",
        99,
    )
    err = cli("denoise", "a.npy", "--prior", "tv", *options).err
    assert re.search("2,500 pixels .* uint16 .* --depth 32", err)
    assert ("in tiles" in err) == (memory == "4M")


def test_a_photographs_overshoot_is_not_worth_a_warning(cli, camera):
    save("a.png", imrestore.degrade(np.clip(1.3 * camera[:96, 64:160] - 0.1, 0, 1), "gaussian:1.5"))
    sharpen = ("deblur", "a.png", "--blur", "gaussian:1.5", "--range", "-1,2", "--tol", 0.01, "-q")
    assert cli(*sharpen).err == "" and cli(*sharpen, "-o", "o.npy").status == 0
    assert np.mean(abs(np.load("o.npy") - 0.5) > 0.505) > 0.005


@pytest.mark.parametrize(("photons", "warns"), [(0.2, True), (20, False), (0, False)])
@pytest.mark.parametrize("dtype", ["u2", "i2"])
def test_light_that_rounding_would_lose_gets_a_warning(cli, rng, photons, warns, dtype):
    tifffile.imwrite("in.tif", rng.poisson(photons, (64, 64)).astype(dtype))
    assert ("too faint" in cli("denoise", "in.tif").err) == warns


def spot(width):
    return np.exp(-(np.hypot(*np.ogrid[-7:8, -7:8]) ** 2) / (2 * width**2))


@pytest.mark.parametrize(("widths", "tint"), [((0.8, 1.2, 2), 1), ((1.2,) * 3, (1, 0.5, 0))])
def test_each_colour_of_a_psf_serves_its_own(cli, cat, noisy, widths, tint):
    save("k.png", np.dstack([spot(width) for width in widths]) * tint)
    cli("degrade", save("cat.png", cat[:60, :60]), "--blur", "k.png", "-o", "out.npy")
    for colour, width in enumerate(widths):
        own = imrestore.degrade(load("cat.png")[..., colour], spot(width))
        assert np.allclose(np.load("out.npy")[..., colour], own, atol=2e-3)
    assert cli("deblur", noisy, "--blur", "k.png", *QUICK).status == 0


def test_an_inverted_psf_gets_a_warning(cli, noisy):
    for psf, warns in ((1 - spot(1.5), True), (spot(1.5), False), (spot(9), False)):
        assert ("invert" in cli("deblur", noisy, "--blur", save("k.png", psf), *QUICK).err) == warns
