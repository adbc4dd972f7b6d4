"""A step, a law of noise and a format are each one file and one line, in a copy of the package."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT, load, psnr, save
from PIL import Image

STEP = """
from dataclasses import dataclass

from imrestore.interface.options import Option
from imrestore.steps.base import Step
from imrestore.steps.plan import Plan, Restored


@dataclass(frozen=True, kw_only=True, eq=False)
class Pick(Plan):
    channel: int

    def run(self, tile, strength=1, start=None):
        return Restored(tile.pixels[[self.channel]])


class Grey(Step):
    name, options = "grey", (Option("channel", "N", "The colour to keep."),)

    def __init__(self, settings, channel="1"):
        super().__init__(settings)
        self.channel = int(channel)

    def output_shape(self, shape, simulated=False):
        return (1, *shape[1:])

    def plan(self, shots, diagnosis, policy):
        shape = self.output_shape(shots[0].shape)
        return Pick(name=self.name, shape=shape, action="kept one colour", channel=self.channel)


STEP = Grey
"""
LAW = """
from dataclasses import replace

import numpy as np

from imrestore.functions import AbsoluteDistance
from imrestore.noise.base import Noise


class Laplace(Noise):
    kind = "laplace"

    def added_to(self, image, rng):
        return rng.laplace(image, self.level / 2**0.5)

    def fitted(self, sample):
        sigma = self.level or float(np.nanmean(abs(np.diff(sample))))
        return replace(self, level=sigma, sigma=sigma)

    @staticmethod
    def data_term(z, weight):
        return AbsoluteDistance(z, weight)
"""
FORMAT = """
from imrestore.files.base.ordinary import Ordinary


class Pcx(Ordinary):
    name = "PCX"
"""
# The new file and its text, then the file that gains a line, the line before, and the line.
PARTS = [
    ("steps/grey.py", STEP, "interface/commands.py", "STEPS = {", '"grey": "Keep one colour.",'),
    ("noise/laplace.py", LAW, "noise/__init__.py", "import Impulse",
     "from imrestore.noise.laplace import Laplace"),
    ("files/formats/pcx.py", FORMAT, "files/formats/__init__.py", "REGISTRY = [",
     r'Entry("pcx.Pcx", "PCX", ".pcx", b"\n[\0-\5]\1"),'),
]  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    for name in ("imrestore", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    for new, text, table, before, line in PARTS:
        (folder / "imrestore" / new).write_text(text)
        old = (path := folder / "imrestore" / table).read_text()
        assert old.count(f"{before}\n") == 1
        path.write_text(old.replace(f"{before}\n", f"{before}\n{line}\n"))
    return folder


def run(folder, command):
    arguments = [sys.executable, "-m", "imrestore", *command.split()]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_step_with_an_option_and_fewer_channels(folder, cat):
    save(folder / "cat.png", cat := cat[:64, :80])
    run(folder, "grey cat.png --channel 2 -o blue.png")
    assert np.array_equal(load(folder / "blue.png"), cat[..., 2])
    run(folder, "fix cat.png --steps grey,upscale --channel 0 -o large.png")
    assert psnr(load(folder / "large.png").reshape(64, 2, 80, 2).mean((1, 3)), cat[..., 0]) > 40
    assert "The colour to keep." in run(folder, "fix --help")


def test_a_law_of_noise(folder, camera):
    save(folder / "clean.png", camera[:96, :96])
    line = json.loads(run(folder, "denoise clean.png --simulate --noise laplace:0.1 --json"))
    assert line["noise"]["kind"] == "laplace" and line["psnr"] > 25
    assert "laplace:SIGMA" in run(folder, "denoise --help")


def test_a_format(folder, camera, rng):
    save(folder / "a.pcx", noisy := rng.normal(clean := camera[:96, :96], 0.1))
    run(folder, "denoise a.pcx -o b.pcx")
    assert Image.open(folder / "b.pcx").format == "PCX"
    assert psnr(load(folder / "b.pcx"), clean) > psnr(noisy, clean) + 4
