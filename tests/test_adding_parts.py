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

from imrestore.steps.options import Option
from imrestore.steps.base import Step
from imrestore.steps.plan import Plan, Restored


@dataclass(frozen=True, kw_only=True, eq=False)
class Pick(Plan):
    channel: int

    def run(self, tile):
        return Restored(tile.pixels[[self.channel]])


class Grey(Step):
    name = "grey"
    options = (Option("channel", "N", "The colour to keep.", type=int, default=1),)
    switch = "Keep one colour"

    def output_shape(self, shape, simulated=False):
        return (1, *shape[1:])

    def plan(self, shots, diagnosis):
        shape = self.output_shape(shots[0].shape)
        channel = self.option("channel")
        return Pick(name=self.name, shape=shape, action="kept one colour", channel=channel)


STEP = Grey
"""
FROM_PYTHON = """
from pathlib import Path

import imrestore
import numpy as np
import pytest
from imrestore.cli.view.choices import SWITCHES, Choices, Switch
from imrestore.cli.view.session import Question, Session

image = np.random.default_rng(0).random((8, 9, 3))
assert np.array_equal(imrestore.grey(image, channel=0, channel_axis=-1).image, image[..., :1])
with pytest.raises(imrestore.RestoreError, match="channel cannot be 'red'"):
    imrestore.grey(image, channel="red")

session = Session(Path("cat.png"))
assert SWITCHES["grey"] == "Keep one colour"
assert session.save(Question(Choices(grey=Switch(on=True))))["output"] == "cat.restored.png"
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
from imrestore.io.base.ordinary import Ordinary


class Pcx(Ordinary):
    name = "PCX"
"""
# The new file and its text, then the file that gains a line, the line before, and the line.
PARTS = [
    ("steps/grey.py", STEP, "steps/__init__.py", "STEPS = {", '"grey": "Keep one colour.",'),
    ("noise/laplace.py", LAW, "noise/__init__.py", "import Impulse",
     "from imrestore.noise.laplace import Laplace"),
    ("io/formats/pcx.py", FORMAT, "io/formats/__init__.py", "REGISTRY = [",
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


@pytest.mark.slow
def test_a_step_with_an_option_and_fewer_channels(folder, cat):
    save(folder / "cat.png", cat := cat[:64, :80])
    run(folder, "grey cat.png --channel 2 -o blue.png")
    assert np.array_equal(load(folder / "blue.png"), cat[..., 2])
    run(folder, "fix cat.png --steps grey,upscale --channel 0 -o large.png")
    assert psnr(load(folder / "large.png").reshape(64, 2, 80, 2).mean((1, 3)), cat[..., 0]) > 40
    assert "The colour to keep." in run(folder, "fix --help-all")

    (folder / "own.yaml").write_text("options: {channel: 2}")
    run(folder, "grey cat.png --config own.yaml -o own.png")
    assert np.array_equal(load(folder / "own.png"), cat[..., 2])
    assert "channel: 2" in run(folder, "configs blue.png")
    subprocess.run([sys.executable, "-c", FROM_PYTHON], cwd=folder, check=True)


@pytest.mark.slow
def test_a_law_of_noise(folder, camera):
    save(folder / "clean.png", camera[:96, :96])
    line = json.loads(run(folder, "denoise clean.png --simulate --noise laplace:0.1 --json"))
    assert line["noise"]["kind"] == "laplace" and line["psnr"] > 25
    assert "laplace:SIGMA" in run(folder, "denoise --help-all")


@pytest.mark.slow
def test_a_format(folder, camera, rng):
    save(folder / "a.pcx", noisy := rng.normal(clean := camera[:96, :96], 0.1))
    run(folder, "denoise a.pcx -o b.pcx")
    assert Image.open(folder / "b.pcx").format == "PCX"
    assert psnr(load(folder / "b.pcx"), clean) > psnr(noisy, clean) + 4
