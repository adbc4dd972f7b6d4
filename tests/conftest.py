import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from PIL import Image

from imrestore.cli.app import run
from imrestore.run import memory

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_images"
COMMAND = [sys.executable, "-m", "imrestore"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def psnr(image, clean):
    return -10 * np.log10(np.mean((image - clean) ** 2))


def load(path):
    return np.asarray(Image.open(path)) / 255


def save(path, image, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)).save(path, **options)
    return path


def process(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, timeout=120, **options
    )


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        assert self.status == 0, self.err
        (line,) = self.lines
        return line

    def fails(self, status, *words):
        """With exactly one line, which has all these words."""
        assert self.status == status, self.err
        assert self.err.startswith("error: ") and self.err.count("\n") == 1, self.err
        assert "internal error" not in self.err
        for word in words:
            assert word in self.err


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in this process, within an empty folder."""
    monkeypatch.chdir(tmp_path)
    # Here --max-memory counts the work alone, so that small pictures can be made to take tiles.
    monkeypatch.setattr(memory, "PROGRAM", 0)
    monkeypatch.setattr(memory, "SMALL_TILE", 0)
    monkeypatch.setattr(memory, "overhead", lambda held, stages: 0)

    def call(*arguments):
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        return Ran(status, *capfd.readouterr())

    return call


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def camera():
    return load(SAMPLES / "camera.png")


@pytest.fixture(scope="session")
def cat():
    return load(SAMPLES / "cat.png")


@pytest.fixture
def noisy(cli, camera, rng):
    """A small noisy PNG in the test's folder."""
    return save("noisy.png", camera[40:104, 90:170] + 0.08 * rng.standard_normal((64, 80)))


@pytest.fixture(scope="session")
def data_folder():
    """Holds the test pictures that are not ours to ship."""
    if not os.environ.get("IMRESTORE_TEST_DATA"):
        pytest.skip("IMRESTORE_TEST_DATA is not set")
    return Path(os.environ["IMRESTORE_TEST_DATA"]).resolve()
