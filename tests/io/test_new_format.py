"""A new format is one module and one line, as docs/architecture.md says."""

import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import psnr
from PIL import Image

from imrestore.io import formats
from imrestore.io.base.entry import Entry

MODULE = """
import numpy as np

from imrestore.io.base.format import Format
from imrestore.io.base.ordinary import Ordinary
from imrestore.io.picture import Picture, check_pixels


class Pcx(Ordinary):
    name = "PCX"


class Plain(Format):
    name, types = "PLAIN", ("uint8",)

    def read(self, source):
        rows, columns = source.file.read(18)[-2:]
        check_pixels((rows, columns), source.max_pixels)
        return Picture.flat(np.frombuffer(source.file.read(), np.uint8).reshape(rows, columns))

    def write(self, file, picture):
        start = self.entry.magic.replace(b"[*]", b"*").ljust(16)
        file.write(start + bytes(picture.pixels.shape) + picture.pixels.tobytes())
"""
# UNSUPPORTED knows each by its suffix, and most by their magic. The last two begin like a TIFF
# or a JPEG.
STARTS = {
    ".exr": b"v/1\1",
    ".pfm": b"Pf\n",
    ".psb": b"II*\0",
    ".jls": b"\xff\xd8\xff\xf7",
}


@pytest.fixture
def register(cli, tmp_path_factory, monkeypatch):
    """Puts the module in files/formats/, and returns a function that adds a line to REGISTRY."""
    folder = tmp_path_factory.mktemp("formats")
    (folder / "added.py").write_text(MODULE)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(folder)])
    yield lambda entry: monkeypatch.setattr(formats, "REGISTRY", [*formats.REGISTRY, entry])
    sys.modules.pop(f"{formats.__name__}.added", None)


@pytest.fixture
def pair(camera, rng):
    """A clean picture on the [0, 1] scale, and its noisy 8-bit samples."""
    clean = camera[40:88, 90:150]
    return clean, np.uint8(np.clip(255 * clean + 20 * rng.standard_normal(clean.shape), 0, 255))


@pytest.mark.parametrize("suffix", STARTS)
def test_a_format_that_was_unsupported_is_restored(suffix, register, pair, cli):
    assert suffix in formats.OTHER_IMAGES
    (clean, noisy), name = pair, f"in/a{suffix}"
    header = STARTS[suffix].ljust(16) + bytes(noisy.shape)
    Path("in").mkdir()
    Path(name).write_bytes(header + noisy.tobytes())
    assert cli("denoise", name).status == 1

    register(Entry("added.Plain", "Plain", suffix, STARTS[suffix].replace(b"*", b"[*]")))
    for source, target in ((name, "alone/"), ("in", "folder/")):
        output = cli("denoise", source, "-o", target, "--json").json["output"]
        data = Path(output).read_bytes()
        assert output.endswith(suffix) and data.startswith(header)
        restored = np.frombuffer(data[len(header) :], np.uint8).reshape(noisy.shape)
        assert psnr(restored / 255, clean) > psnr(noisy / 255, clean) + 3


def test_an_ordinary_format_needs_only_a_name(register, pair, cli):
    clean, noisy = pair
    Image.fromarray(noisy).save("a.pcx")
    cli("denoise", "a.pcx").fails(1, "PCX", "unsupported")
    register(Entry("added.Pcx", "PCX", ".pcx", b"\n[\0-\5]\1"))
    with Image.open(cli("denoise", "a.pcx", "--json").json["output"]) as restored:
        assert restored.format == "PCX"
        assert psnr(np.asarray(restored) / 255, clean) > psnr(noisy / 255, clean) + 3


def test_only_the_rest_of_a_family_stays_unsupported(register, cli):
    register(Entry("added.Plain", "Plain", ".pfm", b"Pf\n"))
    Path("a.pam").write_bytes(b"P7\nWIDTH 1\n")
    Path("a.pfm").write_bytes(b"something else")
    cli("denoise", "a.pam").fails(1, "PAM", "unsupported")
    cli("denoise", "a.pfm").fails(1, "not an image", "Plain")
