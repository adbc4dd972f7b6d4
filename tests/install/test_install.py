"""The package as a user gets it, run outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, SAMPLES


def call(*arguments, **options):
    return subprocess.run(
        list(map(str, arguments)), check=True, capture_output=True, text=True, **options
    )


@pytest.fixture
def source(tmp_path):
    """A fresh repository of the files that make the package."""
    folder, built = tmp_path / "source", shutil.ignore_patterns("__pycache__")
    for name in ("imrestore", "configs"):
        shutil.copytree(ROOT / name, folder / name, ignore=built)
    for file in filter(Path.is_file, ROOT.glob("[!.]*")):
        shutil.copy(file, folder)
    git = ("git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (("init",), ("add", "."), ("commit", "--no-gpg-sign", "-m", "Test")):
        call(*git, *step)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_installs_with_no_compiler(route, source, tmp_path):
    what, environment = f"git+{source.as_uri()}", os.environ | {"CC": "false"}
    if route == "wheel":
        call(sys.executable, "-m", "build", source, env=environment)  # by way of the source archive
        (what,) = (source / "dist").glob("*-py3-none-any.whl")
    site = tmp_path / "site"
    call(
        sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, what, env=environment
    )
    shutil.rmtree(source)

    # Without `site`, so that the editable install cannot stand in for a missing file.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    options = {
        "cwd": tmp_path,
        "env": environment | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])},
    }
    for arguments, before in (
        (("denoise", SAMPLES / "cat_noisy.png"), 20.3),
        (("denoise", SAMPLES / "cat_noisy.png", "--prior", "learned"), 20.3),
        (("fix", SAMPLES / "cat_noisy.png"), 20.3),
        (("deblur", SAMPLES / "cat_shaken.png", "--config", "l2-tv", "--blur", "motion:15,30"), 25),
    ):
        common = ("-o", "out.png", "--reference", SAMPLES / "cat.png", "--json")
        line = json.loads(
            call(
                sys.executable, "-S", site / "bin/imrestore", *arguments, *common, **options
            ).stdout
        )
        assert line["backend"] == "compiled"
        assert line["psnr"] > before + 3
