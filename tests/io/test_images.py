"""Files that are mislabelled, too large, cut short or damaged."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import save
from PIL import Image
from specimens import exif, noise, passed_through


def test_content_decides_the_format(cli):
    Image.fromarray(noise((9, 11))).save("really-png.tif", "png")
    Image.fromarray(noise((9, 11))).save("scan", "tiff")
    passed_through(cli, "really-png.tif", "out.png")
    assert np.array_equal(Image.open("out.png"), noise((9, 11)))
    assert cli("denoise", "scan", "--json").json["output"] == "scan.restored.tif"


def test_what_would_be_lost_is_refused(cli):
    frames = [Image.fromarray(noise((9, 11))), Image.fromarray(255 - noise((9, 11)))]
    for name in ("a.png", "a.webp", "a.gif", "a.avif"):
        frames[0].save(name, save_all=True, append_images=frames[1:])
        cli("denoise", name).fails(1, name, "animation", "FILE ", "frame%04d.png")


def claiming(width, height):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    real = Path(save("real.png", np.eye(4))).read_bytes()
    Path("claim.png").write_bytes(real[:12] + header + zlib.crc32(header).to_bytes(4) + real[33:])
    return "claim.png"


def test_limits_on_pixels(cli):
    cli("denoise", claiming(100_000, 100_000)).fails(
        1, "claim.png", "100000x100000", "limits.pixels"
    )
    cli("denoise", claiming(30_000, 30_000)).fails(1, "too short")
    for suffix in ("png", "jpg", "tif", "bmp", "pgm", "webp"):
        save(f"in.{suffix}", np.eye(20))
        cli("denoise", f"in.{suffix}", "--set", "limits.pixels=399").fails(1, "limits.pixels")
        assert cli("denoise", f"in.{suffix}", "--set", "limits.pixels=400").status == 0


def encoded(format):
    file, pixels = io.BytesIO(), noise((12, 14, 3))
    if format == "npy":
        np.save(file, pixels[..., 0])
    elif format == "stack":
        tifffile.imwrite(file, pixels, photometric="minisblack", compression="zlib", metadata=None)
    else:
        Image.fromarray(pixels).save(file, format, exif=exif(6))
    return file.getvalue()


FORMATS = ["png", "jpeg", "tiff", "stack", "bmp", "ppm", "webp", "npy"]


def refused(cli, contents, *options):
    """Restores all in one call, and counts the files that got one line of error and no output."""
    names = [f"{number}.tif" for number in range(len(contents))]
    for name, data in zip(names, contents, strict=True):
        Path(name).write_bytes(data)
    ran = cli("denoise", *names, "-o", "out/", "--jobs", 1, "-q", *options)
    assert "internal error" not in ran.err
    *lines, tally = ran.err.splitlines()
    lines = [line.split(": ")[:2] for line in lines]
    assert all(kind in ("error", "warning") and name in names for kind, name in lines), ran.err
    failed = [name for kind, name in lines if kind == "error"]
    assert failed == [name for name in names if not Path("out", name).exists()]
    assert ran.status == 1 and f"{len(failed)} failed" in tally
    return len(failed)


def test_a_truncated_file_is_a_one_line_error(cli):
    cut = []
    for data in map(encoded, FORMATS):
        lengths = [*np.linspace(0, 0.95 * len(data), 32), *np.geomspace(1, 64, 7)]
        cut += [data[: int(length)] for length in lengths]
    assert refused(cli, cut) == len(cut)


@pytest.mark.slow
def test_a_damaged_file_is_a_result_or_a_one_line_error(cli, rng):
    copies = [bytearray(data) for data in map(encoded, FORMATS) for _ in range(50)]
    for data in copies:
        for at in rng.integers(rng.choice([40, 251]), size=rng.integers(1, 4)):
            data[at] = rng.choice([0, 255, *rng.integers(256, size=4)])
    options = ("--max-iter", 2, "--model", "rof", "--lambda", 9, "--set", "limits.pixels=1e5")
    assert 0 < refused(cli, copies, *options) < len(copies)
