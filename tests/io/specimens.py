"""Inputs and checks that the tests of the formats share."""

import io
import struct
import zlib
from pathlib import Path
from unittest import mock

import numpy as np
import png
from conftest import save
from PIL import Image, ImageCms

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
# With a model and its lambda, no time goes on estimates that no step would use.
UNCHANGED = ("--max-iter", 0, "--tol", 0, "--model", "rof", "--lambda", 1, "-q")


def noise(shape, dtype="u1"):
    rng, dtype = np.random.default_rng(1), np.dtype(dtype)
    if dtype.kind == "f":
        return (300 * rng.standard_normal(shape)).astype(dtype)
    info = np.iinfo(dtype)
    return rng.integers(info.min, info.max, shape, dtype.newbyteorder("="), endpoint=True).astype(
        dtype
    )


def passed_through(cli, source, target, *options):
    """Reads a file and writes its pixels again, where the command would only copy it."""
    with mock.patch("imrestore.run.outputs.unchanged.may_copy", return_value=False):
        ran = cli("denoise", source, "-o", target, *UNCHANGED, *options)
    assert ran.status == 0, ran.err
    return ran.err


def displayed(path):
    """RGBA in [0, 1] and the bit depth, by a decoder that the product does not use."""
    reader = png.Reader(filename=path)
    reader.preamble()
    depth, reader.sbit = reader.bitdepth, None
    width, height, rows, info = reader.asRGBA()
    return np.array(list(rows)).reshape(height, width, 4) / (2 ** info["bitdepth"] - 1), depth


def exif(orientation=1):
    tags = Image.Exif()
    tags.update(
        {271: "Maker", 274: orientation, 34665: {36867: "2020:01:02 03:04:05"}, 34853: {1: "N"}}
    )
    return tags.tobytes()


def with_segment(name, code, body, trailer=b""):
    data = Path(name).read_bytes()
    segment = struct.pack(">BBH", 255, code, len(body) + 2) + body
    Path(name).write_bytes(data[:2] + segment + data[2:] + trailer)


def with_chunk(name, kind, body):
    data, chunk = Path(name).read_bytes(), kind + body
    whole = len(body).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    Path(name).write_bytes(data[:33] + whole + data[33:])


def phone_photo(name, image, video=b"", **options):
    """Saves a JPEG with a gain map and an index that points to it, and returns the map's bytes."""
    packet = b"<d hdrgm:Version='1.0'%b/>" % (b" GCamera:MotionPhoto='1'" if video else b"")
    Image.fromarray(noise((8, 12))).save(file := io.BytesIO(), "jpeg", xmp=packet)
    gain_map = file.getvalue()
    size = Path(save(name, image, xmp=packet, **options)).stat().st_size + 90
    fields = (3, 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50, 0)
    entries = struct.pack(">8I", 0x30000, size, 0, 0, 0, len(gain_map), size - 10, 0)
    index = b"MPF\0MM\0*\0\0\0\x08" + struct.pack(">HHHI4sHHIIHHIII", *fields) + entries
    with_segment(name, 226, index, gain_map + video)
    return gain_map


class Sliced:
    """Offers as little as a dataset of HDF5 does."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.read = values, values.shape, values.dtype, 0

    def __getitem__(self, region):
        assert all(isinstance(part, slice) and (part.step or 1) > 0 for part in region)
        self.read += self.values[region].size
        return self.values[region].copy()
