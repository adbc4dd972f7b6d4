"""Large images: tiles and streaming."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import load, save

import imrestore
from imrestore.run.chain import Chain


def last_row(path):
    with Path(path).open() as file:
        return {key: float(value or "nan") for key, value in list(csv.DictReader(file))[-1].items()}


@pytest.mark.parametrize(
    ("noise", "options", "limit"),
    [
        ("gaussian:0.1", [], "3M"),
        ("gaussian:0.1", ["--boundary", "periodic"], "4M"),
        ("impulse:0.3", [], "5M"),
        ("poisson:30", [], "5M"),
        ("gaussian:0.01", ["--blur", "motion:15,30"], "24M"),
        ("gaussian:0.01", ["--blur", "gaussian:2"], "24M"),
        ("gaussian:0.01", ["--blur", "disk:2", "--boundary", "reflect"], "22M"),
    ],
)
def test_tiles_give_the_whole_result(noise, options, limit, cli, camera, cat):
    clean = np.block([[camera, camera.T], [cat[:, :256, 1], camera[:224, ::-1]]])
    clean = clean[48:400, 64:448]
    cli("degrade", save("clean.png", clean), "--noise", noise, *options, "-o", "in.png")
    command = ("deblur" if "--blur" in options else "denoise", "in.png", *options, "--json")
    whole, tiled = (
        cli(*command, "-o", "whole.png"),
        cli(*command, "-o", "tiled.png", "--max-memory", limit),
    )
    assert "in tiles" in tiled.err and "in tiles" not in whole.err
    assert tiled.json["lambda"] == whole.json["lambda"]
    assert abs(load("tiled.png") - load("whole.png")).max() <= 1.001 / 255
    assert last_row("tiled.png.log.csv")["energy"] == pytest.approx(whole.json["energy"], rel=3e-4)


@pytest.mark.parametrize(("blur", "limit"), [([], "12M"), (["--blur", "gaussian:1.5"], "45M")])
def test_tiles_of_an_image_larger_than_its_sample(blur, limit, cli, camera):
    clean = np.block([[camera, camera.T, 0 * camera + 0.5], [camera[::-1], camera / 2, camera]])
    cli("degrade", save("clean.png", clean), "--noise", "gaussian:0.03", *blur, "-o", "in.png")
    command = ("deblur" if blur else "denoise", "in.png", *blur, "--json")
    whole, tiled = (
        cli(*command, "-o", "whole.png"),
        cli(*command, "-o", "tiled.png", "--max-memory", limit),
    )
    assert "in tiles" in tiled.err and tiled.json["converged"] and whole.json["converged"]
    assert abs(load("tiled.png") - load("whole.png")).max() <= 1.001 / 255


@pytest.mark.slow
def test_tiles_share_the_blur_that_was_found(cli, camera):
    clean = np.hstack([camera, camera[::-1], camera[:, ::-1]])[48:144]
    options = ("--blur", "disk:2", "--noise", "gaussian:0.01")
    cli("degrade", save("clean.png", 1.2 * clean), *options, "-o", "in.png")
    whole, tiled = (
        cli("deblur", "in.png", "-o", "whole.png"),
        cli("deblur", "in.png", "-o", "tiled.png", "--max-memory", "11M"),
    )
    assert "in tiles" in tiled.err and "blur estimated" in tiled.err and not whole.status
    # Beside the frame and clipped areas, the two runs stop at different distances from the end.
    levels = np.rint(255 * abs(load("tiled.png") - load("whole.png")))
    assert np.mean(levels > 1) < 0.01 and levels.max() <= 12


@pytest.mark.slow
def test_each_tile_gets_its_own_part_of_a_varying_blur(cli, camera):
    options = ("--blur", "varying:0.3,1.2", "--boundary", "reflect")
    cli("degrade", save("clean.png", np.tile(camera[64:96], 2)), *options, "-o", "in.png")
    command = ("deblur", "in.png", *options, "--lambda", 1000, "--tol", 1e-5)
    cli(*command, "-o", "whole.png")
    assert "in tiles" in cli(*command, "-o", "tiled.png", "--max-memory", "2M").err
    assert np.std(load("tiled.png") - load("whole.png")) < 0.2 / 255


@pytest.mark.parametrize("options", [["--config", "best"], ["--prior", "nonlocal"]])
def test_denoisers_leave_no_seam(options, cli, camera, rng):
    z = np.tile(camera[60:108], 3) + 0.06 * rng.standard_normal((48, 768))
    cli("denoise", save("in.png", z), *options, "-o", "whole.png")
    assert "in tiles" in cli("denoise", "in.png", *options, "--max-memory", "14M").err
    assert abs(load("in.restored.png") - load("whole.png")).max() <= 1.001 / 255


@pytest.mark.parametrize("options", [[], ["--prior", "tv", "--blur", "box:2", "--max-iter", 30]])
def test_upscaling_in_tiles(options, cli, camera):
    clean = np.tile(camera[60:76], 2)
    save("in.png", clean.reshape(8, 2, -1, 2).mean(axis=(1, 3)))
    command = ("upscale", "in.png", *options, "--reference", save("clean.png", clean), "--json")
    whole, tiled = cli(*command, "-o", "whole.png"), cli(*command, "--max-memory", "2M")
    assert "in tiles" in tiled.err and "in tiles" not in whole.err
    # The network's 8-bit layers round each part by its own contrast.
    levels, decibels = (2, 0.02) if options else (4, 0.05)
    difference = 255 * abs(load("in.restored.png") - load("whole.png"))
    assert difference.max() <= levels + 0.001 and difference.mean() < 0.3
    assert tiled.json["psnr"] == pytest.approx(whole.json["psnr"], abs=decibels)


@pytest.mark.slow
def test_a_hole_is_filled_across_tiles(cli):
    rows, columns = np.indices((48, 320))
    clean, holes = (
        0.3 + 0.4 * ((rows + columns) % 16 < 8),
        (abs(rows - 24) < 9) & (abs(columns - 160) < 70),
    )
    save("in.png", clean * ~holes)
    ran = cli(
        "inpaint",
        "in.png",
        "--mask",
        save("mask.png", holes),
        "--max-memory",
        "1M",
        "--prior",
        "tv",
        "--method",
        "patch",
        "--max-iter",
        50,
    )
    errors = abs(load("in.restored.png") - load(save("clean.png", clean)))
    assert "in tiles" in ran.err and not errors[~holes].any() and errors[holes].mean() < 0.02


def test_no_tile_is_restored_twice(cli, camera, rng, monkeypatch):
    # The sample misses the busy strip, so the trial is far too short for the tiles that hold it.
    clean, corners, restore = np.full((400, 1000), 0.5), [], Chain.run
    clean[:24] = np.tile(camera[100:124, :250], 4)
    np.save("in.npy", clean + 0.05 * rng.standard_normal(clean.shape))
    monkeypatch.setattr(
        Chain, "run", lambda *given: corners.append(given[4].corner) or restore(*given)
    )
    options = ("--model", "rof", "--lambda", 14, "--max-memory", "6M", "--json")
    line = cli("denoise", "in.npy", *options).json
    assert line["converged"] and line["gap"] <= 1e-4 and len(corners) == len(set(corners)) > 2


def test_a_tiled_volume_with_a_reference(cli, rng):
    clean = np.indices((20, 60, 260)).sum(axis=0) // 30 % 2 * np.float32(0.5)
    np.save("clean.npy", clean)
    np.save("in.npy", clean + 0.1 * rng.standard_normal(clean.shape, "f"))
    command = ("denoise", "in.npy", "--reference", "clean.npy", "--json")
    whole, tiled = (
        cli(*command, "-o", "whole.npy"),
        cli(*command, "-o", "tiled.npy", "--max-memory", "90M"),
    )
    assert "in tiles" in tiled.err
    assert abs(np.load("tiled.npy") - np.load("whole.npy")).max() < 1 / 255
    assert tiled.json["psnr"] == pytest.approx(whole.json["psnr"], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout",
    [
        {"tile": (64, 96), "compression": "zlib"},
        {"rowsperstrip": 50, "compression": "lzw", "planarconfig": "separate"},
        {"byteorder": ">"},
        None,
    ],
)
def test_streaming(layout, cli, cat, monkeypatch):
    z = imrestore.degrade(np.tile(cat, (2, 1, 1)), noise="gaussian:0.05", channel_axis=-1)
    z = np.rint(65535 * z.clip(0, 1)).astype("u2")
    if layout is None:
        name, read = "in.npy", np.load
        np.save(name, z)
    else:
        name, read = "in.tif", tifffile.imread
        tifffile.imwrite(
            name,
            np.moveaxis(z, -1, 0) if "planarconfig" in layout else z,
            photometric="rgb",
            **layout,
        )
    whole = read(cli("denoise", name, "--depth", 16, "--json").json["output"])
    with monkeypatch.context() as patch:
        patch.delattr("imrestore.io.lazy.DiskArray.__array__")
        patch.delattr("tifffile.TiffPage.asarray")
        patch.delattr("numpy.lib.format.read_array")
        output = cli("denoise", name, "--depth", 16, "--max-memory", "8M", "--json").json["output"]
    assert abs(read(output).astype(int) - whole).max() <= 257
    assert len([path for path in Path().iterdir() if path.name != ".imrestore"]) == 3
