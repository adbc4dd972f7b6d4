"""Each network's recipe runs from nothing, through a few steps, to a file like the shipped one."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

from imrestore import networks

FITTING = Path(__file__).parents[2] / "fitting"
RECIPES = {
    "estimator": "noise_estimator.py",
    "check": "result_check.py --cases 16",
    "defects": "bad_pixels.py --cases 60",
    "learned": "learned_prior.py",
    "camera": "learned_prior.py --camera",
    "demosaicer": "demosaicer.py",
    "enlarger": "enlarger.py",
    "judge": "blur_judge.py",
    "tracer": "psf_tracer.py",
}

TIMED_RECIPES = {
    "dust": "dust_finder.py --outlines outlines.json",
    "compression": "artefact_remover.py",
    "descreen": "descreener.py",
    "unfade": "unfader.py",
}

needs_torch = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ("torch", "onnx"))), reason="needs the extra `train`"
)


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    for name in ("astronaut", "coffee", "rocket"):
        Image.fromarray(getattr(data, name)()).save(folder / f"{name}.png")
    return folder


def interface(session):
    inputs = [(each.name, each.type, len(each.shape)) for each in session.get_inputs()]
    return inputs, [each.name for each in session.get_outputs()]


@needs_torch
@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_runs_from_nothing(name, pictures, tmp_path):
    script, *options = RECIPES[name].split()
    output = tmp_path / "new.onnx"
    command = [FITTING / script, pictures, tmp_path, "--steps", "2", "--output", output, *options]
    run = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "step 2 of 2" in run.stdout and "nan" not in run.stdout
    assert_like_the_shipped_file(output, name)


@needs_torch
@pytest.mark.slow
@pytest.mark.parametrize("name", TIMED_RECIPES)
def test_a_timed_recipe_runs_from_nothing(name, pictures, tmp_path):
    script, *options = TIMED_RECIPES[name].split()
    options += ["--seconds", "1", "--batch", "8", "--workers", "1", "--memory", "0.05"]
    (tmp_path / "outlines.json").write_text(json.dumps([{"outline": [[0, 0], [9, 2], [4, 8]]}]))
    output = tmp_path / "new.onnx"
    command = [sys.executable, FITTING / script, pictures, "--output", output, *options]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert "held out" in run.stdout and "loss nan" not in run.stdout
    assert_like_the_shipped_file(output, name)


@pytest.mark.slow
def test_the_rules_for_wear_are_fitted(pictures, tmp_path):
    (tmp_path / "outlines.json").write_text(json.dumps([{"outline": [[0, 0], [9, 2], [4, 8]]}]))
    options = ["--outlines", "outlines.json", "--cases", "6"]
    command = [sys.executable, FITTING / "wear_rules.py", pictures, *options]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert all(name in run.stdout for name in ("WEIGHTS", "WORTHWHILE", "MISTAKEN"))
    assert "nan" not in run.stdout


def assert_like_the_shipped_file(output, name):
    new, shipped = networks.session(output), networks.session(networks.FOLDER / f"{name}.onnx")
    assert interface(new) == interface(shipped)
    rng = np.random.default_rng(0)
    inputs = {
        each.name: rng.random([n if isinstance(n, int) else 64 for n in each.shape], "f")
        for each in shipped.get_inputs()
    }
    for found, usual in zip(new.run(None, inputs), shipped.run(None, inputs), strict=True):
        assert found.shape == usual.shape and np.isfinite(found).all()
