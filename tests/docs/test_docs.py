"""Runs the `sh` and `python` blocks of the README and the docs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import reference
from conftest import ROOT, SAMPLES, save
from PIL import Image

from imrestore.cli.app import OTHERS, STEPS, command_named
from imrestore.run.configs.validate import _types
from imrestore.solvers.registry import SOLVERS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.fixture(scope="module")
def small_samples(tmp_path_factory):
    """The sample images, with the photographs cut down to a part."""
    folder = shutil.copytree(SAMPLES, tmp_path_factory.mktemp("docs") / "samples")
    for path in folder.glob("*.png"):
        with Image.open(path) as image:
            side = 32 if min(image.size) <= 64 else 128 if "coffee" in path.name else 72
            left, top = ((n - side) // 2 for n in image.size)
            part = image.crop((left, top, left + side, top + side))
        if min(image.size) != 128:  # the phantom must stay within its circle
            part.save(path)
    np.save(folder / "sinogram.npy", np.load(folder / "sinogram.npy")[::2])
    kspace = np.load(folder / "kspace.npy")
    np.save(folder / "kspace.npy", kspace[:, *(slice(n // 4, -n // 4) for n in kspace.shape[1:])])
    return folder


@pytest.fixture
def one_core():
    """So that a batch starts one process, here or in a shell."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, [sorted(cores)[os.getpid() % len(cores)]])
    yield
    if cores:
        os.sched_setaffinity(0, cores)


@pytest.fixture
def desk(cli, small_samples, camera, one_core):
    """The sample images, and a folder of scans."""
    shutil.copytree(small_samples, "sample_images")
    for i, name in enumerate(("a.png", "2024/page two.png")):
        save(
            f"scans/{name}",
            camera[:48, 48 * i :][:, :48] + np.random.default_rng(i).normal(0, 0.05, (48, 48)),
        )


def plain_commands(block):
    """The words of each line, or None if the block needs a shell."""
    lines = [shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()]
    simple = all(line[:1] in (["imrestore"], ["python"]) for line in lines)
    return lines if simple and not re.search(r"[|<>$`&]|\S\*", block) else None


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda p: p.name)
def test_shell_examples(page, desk, cli):
    if "jq " in page.read_text() and not shutil.which("jq"):
        pytest.skip("jq is not installed")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for block in blocks(page, "sh"):
        for program, *words in plain_commands(block) or [["bash", "-euo", "pipefail", "-c", block]]:
            if program == "imrestore":  # in this process, which has the libraries loaded
                ran = cli(*words)
                status, errors = ran.status, ran.err
            else:
                ran = subprocess.run(
                    [program, *words],
                    capture_output=True,
                    text=True,
                    env=os.environ | {"PATH": path},
                )
                status, errors = ran.returncode, ran.stderr
            assert status == 0 and "error:" not in errors, block + errors


def run_python(page):
    """The variables after each block."""
    variables = {}
    for block in blocks(page, "python"):
        exec(block, variables)
        yield dict(variables)


@pytest.mark.filterwarnings("error::imrestore.RestoreWarning")
def test_python_examples(desk):
    *_, variables = run_python(ROOT / "docs/python.md")
    assert variables["result"].converged


@pytest.mark.slow
def test_the_building_block_examples_find_the_minimum():
    lasso, fused, classifiers, consensus, own = run_python(ROOT / "docs/building-blocks.md")
    A, b, x = lasso["A"], lasso["b"], cp.Variable(lasso["A"].shape[1])
    fit, margins = cp.sum_squares(A @ x - b) / 2, cp.multiply(classifiers["labels"], A @ x)
    for solution, objective in (
        (lasso["lasso"], fit + 2 * cp.norm1(x)),
        (fused["fused"], fit + 0.5 * cp.norm1(x) + 5 * cp.norm1(cp.diff(x))),
        (classifiers["hinge"], cp.sum(cp.pos(1 - margins)) + cp.norm1(x)),
        (classifiers["logistic"], cp.sum(cp.logistic(-margins)) + cp.norm1(x)),
        (consensus["agreed"], fit + 2 * cp.norm1(x)),
        (own["positive"], fit + cp.sum(cp.pos(x)) + 3 * cp.sum(cp.neg(x))),
    ):
        assert solution.converged
        assert solution.energy == pytest.approx(reference.minimum(objective), rel=1e-4)
    assert np.allclose(consensus["agreed"].x, lasso["lasso"].x, atol=0.01)


def test_every_flag_key_and_solver_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    commands = map(command_named, [*STEPS, *OTHERS])
    options = (kind.__metadata__[0] for c in commands for kind, _ in c.options.values())
    flags = {option.default for option in options if str(option.default).startswith("--")}
    assert len(flags) > 30
    assert [
        name
        for name in (*flags, *_types(), *SOLVERS)
        if f"`{name}" not in text and f", {name}" not in text
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
