"""How formats are recognised, and what a format may be."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import save
from PIL import Image
from specimens import Sliced, noise, passed_through

import imrestore
from imrestore.io import formats
from imrestore.io.base.format import Format
from imrestore.io.disk import staged
from imrestore.io.lazy import DiskArray
from imrestore.io.picture import Picture


class Folder(Format):
    """Has no magic, a double suffix, and pixels that can only be sliced."""

    name, holds = "FOLDER", ("stack",)

    def recognises(self, file, path):
        return (path / "values.npy").exists()

    def read(self, source):
        return Picture(DiskArray(lambda: Sliced(np.load(source.path / "values.npy"))), "YTX")

    def save(self, path, picture):
        with staged(path, bool(formats.sniff(path))) as folder:
            folder.mkdir()
            np.save(folder / "values.npy", picture.pixels)


class Late(Folder):
    name, recognises = "LATE", Format.recognises

    def read(self, source):
        return Picture(np.frombuffer(source.file.read(400), np.uint8).reshape(20, 20), "YX")


@pytest.fixture
def scan(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "imrestore.io.formats.new", sys.modules[__name__])
    added = [
        formats.Entry("new.Folder", "Folder", ".two.parts"),
        formats.Entry("new.Late", "Late", ".late", rb".{400}LATE"),
    ]
    monkeypatch.setattr(formats, "REGISTRY", formats.REGISTRY + added)
    Path("in/scan.two.parts").mkdir(parents=True)
    np.save("in/scan.two.parts/values.npy", values := noise((12, 2, 14), "f4"))
    return values


def test_a_folder_can_be_an_image(scan, cli):
    for lam, name in ((0.01, "in/scan.two.parts"), (0.02, "in")):  # the second replaces the first
        ran = cli("denoise", name, "--model", "rof", "--lambda", lam, "--json")
        assert ran.json["output"] == "in/scan.restored.two.parts"
        expected = imrestore.denoise(scan[:, 1], model="rof", lam=lam).image
        assert np.array_equal(np.load("in/scan.restored.two.parts/values.npy")[:, 1], expected)
    assert not list(Path("in").glob(".imrestore-*"))
    cli("denoise", "in/scan.two.parts", "-o", "-").fails(1, "pipe")


def test_a_folder_that_is_no_image_is_never_replaced(scan, cli):
    kept = save("in/scan.restored.two.parts/mine.png", np.eye(4))
    cli("denoise", "in/scan.two.parts").fails(1, "it is a folder")
    assert Path(kept).exists()


def test_magic_may_come_late(scan, cli):
    Path("unnamed").write_bytes(noise(400).tobytes() + b"LATE")
    passed_through(cli, "unnamed", "out.png")
    assert np.array_equal(Image.open("out.png"), noise(400).reshape(20, 20))


@pytest.mark.parametrize(("name", "module"), [("in.png", "png"), ("in.jpg", "jpeg")])
def test_a_run_imports_only_the_format_that_it_meets(name, module, cli):
    save(name, np.eye(20))
    code = (
        f"import sys, imrestore.cli.app as app; app.run(['denoise', {name!r}]); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {m.split(".")[3] for m in loaded if ".io.formats." in m} == {module}
    assert "imageio" not in loaded
