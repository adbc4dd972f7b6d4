"""`fix`, chains of steps, and the switches for repairs."""

import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import SAMPLES, load, process, psnr, save

import imrestore


def ran(line):
    return [step["name"] for step in line["steps"] if step["ran"]]


@pytest.fixture
def flawed(cli, rng):
    """A smooth scene with noise, 30 hot pixels and row banding, as in.npy."""
    clean = 300 + 100 * np.sin(np.add.outer(np.arange(128) / 25, np.arange(128) / 19))
    z = rng.normal(clean + rng.normal(0, 9, (128, 1)), 10)
    z[8:128:20, 8:108:20] += 900
    np.save("in.npy", z)
    return clean


def test_a_noisy_picture_is_denoised_at_the_best_quality(cli, noisy):
    done = cli("fix", noisy, "-o", "fixed.png", "--json")
    assert ran(done.json) == ["denoise"] and done.json["prior"] == "combined"
    assert done.err == "noisy.png -> fixed.png\n  Removed heavy noise.\n"
    cli("denoise", noisy, "--config", "best", "-o", "best.png")
    assert np.array_equal(load("fixed.png"), load("best.png"))


@pytest.mark.slow
def test_a_shaken_picture_is_deblurred(camera):
    clean = camera[40:200, 60:220]
    z = imrestore.degrade(clean, "motion:9,0", noise="gaussian:0.004")
    result = imrestore.fix(z, blur="auto")
    assert [step.name for step in result.steps if step.ran] == ["deblur"]
    assert psnr(result.image, clean) > psnr(z, clean) + 3


def test_a_picture_with_nothing_wrong_keeps_its_pixels(cli):
    done = cli("fix", SAMPLES / "phantom.png", "-o", "o.png", "--json")
    assert not ran(done.json) and done.json["verdict"] != "improved"
    assert np.array_equal(load("o.png"), load(SAMPLES / "phantom.png"))


def test_a_chain_equals_its_steps_with_no_rounding_between(cli, noisy):
    line = cli("fix", noisy, "--steps", "denoise,upscale", "--factor", 3, "-o", "o.npy",
               "--depth", 32, "--json").json  # fmt: skip
    z = load(noisy).astype("f")
    as_a_photograph = {"config": "best", "set": {"model.points": False}}
    by_hand = imrestore.upscale(imrestore.denoise(z, **as_a_photograph).image, 3).image
    assert ran(line) == ["denoise", "upscale"]
    assert np.allclose(np.load("o.npy"), by_hand, atol=2e-4)
    chained = imrestore.fix(z, ["denoise", "upscale"], factor=3, set={"model.points": False})
    assert np.allclose(chained.image, by_hand, atol=2e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--steps denoize", "denoise"),
        ("--steps ct", "unknown step"),
        ("--factor 3", "add it to --steps"),
        ("--steps denoise --blur box:3", "add it to --steps"),
        ("--repairs hot", "hot-pixels"),
    ],
)
def test_a_mistake_is_refused(options, words, cli, noisy):
    cli("fix", noisy, *options.split()).fails(2, words)


@pytest.mark.slow
def test_folders_and_pipes(cli, noisy):
    for name in ("in/a.png", "in/b.png"):
        save(name, load(noisy))
    assert len(cli("fix", "in", "-o", "out/", "--json", "--jobs", 1).lines) == 2
    piped = process("fix", "-", input=Path(noisy).read_bytes()).stdout
    assert np.array_equal(load(io.BytesIO(piped)), load(next(Path("out").glob("b*.png"))))


@pytest.mark.slow
def test_a_chain_in_tiles(cli, camera, rng):
    tifffile.imwrite("in.tif", rng.normal(np.tile(camera[:48], 2), 0.05).astype("f"))
    options = ("in.tif", "--steps", "denoise,upscale", "--prior", "tv", "--tol", 1e-3, "-o")
    assert "in tiles" in cli("fix", *options, "tiled.tif", "--max-memory", "10M").err
    cli("fix", *options, "whole.tif")
    assert psnr(tifffile.imread("tiled.tif"), tifffile.imread("whole.tif")) > 50


@pytest.mark.parametrize(
    ("repairs", "expected"),
    [
        ("auto", ["banding", "hot-pixels"]),
        ("none", []),
        ("banding", ["banding"]),
        ("hot-pixels", ["hot-pixels"]),
    ],
)
def test_each_repair_is_counted_and_can_be_turned_off(repairs, expected, cli, flawed):
    done = cli("denoise", "in.npy", "--repairs", repairs, "--json")
    assert ran(done.json)[: len(expected) + 1] == [*expected, "denoise"]
    mended = "hot-pixels" in expected
    assert (abs(np.load("in.restored.npy") - flawed).max() < 100) == mended
    counts = {step["name"]: step["pixels"] for step in done.json["steps"]}
    assert counts["hot-pixels"] == 30 * mended and ("30 hot or dead pixels" in done.err) == mended


@pytest.mark.parametrize("command", ["denoise", "denoise --config best", "deblur", "fix"])
@pytest.mark.slow
def test_no_iterations_return_the_input(command, cli):
    cli(*command.split(), SAMPLES / "cat_noisy.png", "--max-iter", 0, "-o", "o.png")
    assert np.array_equal(load("o.png"), load(SAMPLES / "cat_noisy.png"))


@pytest.mark.parametrize("debug", ["", "1"])
def test_an_internal_error_has_a_traceback_if_asked(debug, cli, noisy, monkeypatch):
    monkeypatch.setenv("IMRESTORE_DEBUG", debug)
    monkeypatch.setattr("imrestore.run.job.planned", lambda *_: 1 / 0)
    done = cli("fix", noisy)
    assert done.status == 1 and "internal error" in done.err
    assert ("Traceback" in done.err) == bool(debug)
