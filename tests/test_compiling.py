"""Compiling on first use, and the cache on disk in all the states that users meet."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import ROOT, SAMPLES
from PIL import Image

FORMULA = """
from imrestore.compiling import formula

@formula
def scaled(x):
    return {factor} * x
"""
LOOP = """
import sys
import numpy as np
from imrestore.compiling import announcing, compiled
from scaling import scaled

@compiled
def total(x):
    return scaled(x[0]) + scaled(x[1])

with announcing(print):
    print(int(total(np.ones(2, sys.argv[1]))))
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script with a loop, for one type, and gives the lines that it printed."""
    (tmp_path / "code").mkdir()
    (tmp_path / "code/scaling.py").write_text(FORMULA.format(factor=2))
    (tmp_path / "code/loop.py").write_text(LOOP)
    home = str(tmp_path / "home")
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(ROOT)}

    def run(dtype="f"):
        command = [sys.executable, "-B", tmp_path / "code/loop.py", dtype]
        return subprocess.check_output(command, env=environment, text=True).splitlines()

    return run


def forbid_folder(path):
    """Permissions do not stop root, but a file in the folder's place does."""
    path.touch()


@pytest.mark.slow
def test_a_read_only_install_keeps_its_loops_in_the_users_cache(run, tmp_path):
    forbid_folder(tmp_path / "code/__pycache__")
    line, result = run()
    assert line.startswith("compiling") and result == "4"
    assert run() == ["4"]


@pytest.mark.slow
def test_with_no_writable_cache_it_runs_and_tells_the_way_out(run, tmp_path):
    forbid_folder(tmp_path / "code/__pycache__")
    forbid_folder(tmp_path / "home")
    line, result = run()
    assert "NUMBA_CACHE_DIR" in line and result == "4"


@pytest.mark.slow
def test_a_formula_in_another_file_may_change(run, tmp_path):
    assert run()[-1] == "4"
    (tmp_path / "code/scaling.py").write_text(FORMULA.format(factor=3))
    assert run()[-1] == "6"


@pytest.mark.slow
def test_a_damaged_cache_is_made_anew(run, tmp_path):
    run()
    files = list(tmp_path.rglob("*.nb[ic]"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    assert run()[-1] == "4"
    assert run() == ["4"]


@pytest.mark.slow
def test_several_first_runs_at_once_each_leave_their_own_code(run, tmp_path):
    with ThreadPoolExecutor(4) as executor:
        assert [lines[-1] for lines in executor.map(run, "fdfi")] == ["4"] * 4
    assert len(list(tmp_path.rglob("*.nbi"))) == 3
    assert [run(dtype) for dtype in "fdi"] == [["4"]] * 3


def test_numba_is_not_loaded_until_a_loop_runs():
    script = "import sys, imrestore.cli.restoring, imrestore.solvers; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.slow
def test_runs_that_need_no_loop_do_not_load_numba(camera, tmp_path):
    picture = Image.fromarray(np.uint8(255 * camera[40:200, 40:200])).convert("RGB")
    picture.save(tmp_path / "clean.png")
    picture.save(tmp_path / "coarse.jpg", quality=20)
    script = """
import sys
from imrestore.cli.app import run
for arguments in sys.argv[1:]:
    assert not run([*arguments.split(), "-o", "out.png", "--force", "--quiet"])
    print("numba" in sys.modules)
"""
    without = ["denoise clean.png", "fix clean.png", "fix coarse.jpg", "upscale clean.png"]
    command = [sys.executable, "-c", script, *without, "denoise clean.png --noise gaussian:0.1"]
    loaded = subprocess.check_output(command, text=True, cwd=tmp_path).split()
    assert loaded == ["False"] * len(without) + ["True"]


@pytest.mark.slow
def test_the_command_says_once_that_it_compiles(tmp_path):
    def complaints(name):
        command = [sys.executable, "-m", "imrestore", "denoise", SAMPLES / "cat_noisy.png"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        options = {"env": environment, "capture_output": True, "text": True, "check": True}
        return subprocess.run([*command, "-o", tmp_path / name], **options).stderr

    assert complaints("first.png").count("compiling") == 1
    assert "compiling" not in complaints("second.png")
