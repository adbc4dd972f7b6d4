"""The record of a run, and repeating the run from it."""

import hashlib
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from conftest import ROOT, load, process, save
from dicom_series import write_series

QUICK = ("--prior", "tv", "--max-iter", 3)


def record_of(output):
    return json.loads(
        Path(output).parent.joinpath(".imrestore", f"{Path(output).name}.json").read_text()
    )


def sha256(path):
    return f"sha256:{hashlib.sha256(Path(path).read_bytes()).hexdigest()}"


def test_a_record_tells_what_made_the_output_and_no_absolute_path(cli, noisy):
    here = Path.cwd()
    Path("psf.txt").write_text("1 2 1")
    save("m.png", np.tri(64, 80))
    files = ("--blur", here / "psf.txt", "--mask", here / "m.png", "-o", here / "out/a.png")
    line = cli("deblur", here / noisy, *files, *QUICK, "--seed", 5, "--json").json
    record = record_of("out/a.png")
    assert record["input"] == {"path": f"../{noisy}", "checksum": sha256(noisy)}
    assert record["output"]["checksum"] == sha256("out/a.png")
    assert record["companions"]["mask"]["path"] == "../m.png"
    assert record["config"]["degradation"]["seed"] == 5
    assert record["found"]["steps"] == line["steps"]
    assert here.name not in json.dumps(record)


def test_a_record_is_as_private_as_the_most_private_shot(cli, noisy):
    shutil.copy(noisy, "private.png")
    Path("private.png").chmod(0o600)
    cli("merge", noisy, "private.png", "-o", "o.png")
    modes = {Path(name).stat().st_mode & 0o777 for name in ("o.png", ".imrestore/o.png.json")}
    assert modes == {0o600}


@pytest.mark.slow
def test_a_pipe_has_no_record_and_is_never_done(cli, noisy):
    given = {"input": Path(noisy).read_bytes()}
    command = ("degrade", "-", "--noise", "gaussian:0.1")
    assert process(*command, **given).stdout and list(Path().iterdir()) == [Path(noisy)]
    for _ in range(2):
        assert b"already" not in process(*command, "-o", "o.png", "--skip-existing", **given).stderr
    assert record_of("o.png")["input"] == {"path": None, "checksum": None}


@pytest.mark.parametrize("name", ["x" * 251 + ".png", "caf\udce9\nsteps: [a].png"])
def test_any_name_has_a_record(name, cli, noisy):
    shutil.copy(noisy, name)
    assert cli("degrade", name, "--noise", "gaussian:0.1", "-o", "out/").status == 0
    config = yaml.safe_load(cli("configs", f"out/{name}").out)
    assert config["degradation"]["noise"] == "gaussian:0.1" and "steps" not in config


@pytest.mark.parametrize(
    "command",
    [
        "degrade noisy.png --noise gaussian:0.1 --seed 4 --blur psf.txt",
        "denoise noisy.png --config rof --lambda 7 --solver pd --range 0.2,inf --max-iter 5",
        "denoise noisy.png --prior tv --repairs none --strength 2 --depth 16",
        "denoise stack.tif --prior tv --slices --axes ZYX",
        "deblur noisy.png --blur psf.txt --simulate --noise gaussian:0.02 --seed 2 --max-iter 5",
        "upscale noisy.png --factor 1.5",
        "inpaint noisy.png --mask m.png --prior tv --max-iter 3",
        "merge noisy.png other.png --base other.png",
        "fix noisy.png --prior tv --set commands.denoise.model.strength=3",
        "fix noisy.png --steps denoise,upscale --factor 3 --prior tv --max-iter 3 "
        "--noise gaussian:0.2 --set commands.upscale.model.strength=2",
    ],
)
def test_the_printed_config_repeats_the_run(command, cli, noisy, rng, monkeypatch):
    Path("psf.txt").write_text("1 2 1")
    save("m.png", np.eye(64, 80))
    save("other.png", load(noisy) + rng.normal(0, 0.05, (64, 80)))
    tifffile.imwrite("stack.tif", rng.integers(255, size=(5, 32, 32), dtype="u1"))
    assert cli(*command.split(), "-o", "out/o.tif").status == 0
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    printed = cli("configs", "../out/o.tif").out
    Path("config.yaml").write_text(printed)
    ran = cli(*shlex.split(printed.splitlines()[1])[2:])
    assert ran.status == 0, ran.err
    assert np.array_equal(tifffile.imread("o.again.tif"), tifffile.imread("../out/o.tif"))


def test_a_series_is_repeated_from_any_slice(cli):
    import pydicom

    write_series("series")
    cli("denoise", "series", "-o", "out/", *QUICK)
    printed = cli("configs", "out/1.dcm").out
    Path("config.yaml").write_text(printed)
    cli(*shlex.split(printed.splitlines()[1])[2:])
    assert pydicom.dcmread("again/1.dcm").PixelData == pydicom.dcmread("out/1.dcm").PixelData


def test_a_changed_psf_is_named(cli, noisy):
    Path("psf.txt").write_text("1 2 1")
    cli("degrade", noisy, "--blur", "psf.txt", "-o", "o.png")
    assert not cli("configs", "o.png").err
    Path("psf.txt").write_text("1 9 1")
    assert "psf.txt has changed" in cli("configs", "o.png").err


def test_an_output_without_a_record_is_named(cli, noisy):
    cli("configs", noisy).fails(1, noisy, "no record")
    cli("configs", "absent.png").fails(1, "no such file")


def test_a_stored_record_still_guards_resumes_and_repeats(cli):
    shutil.copytree(ROOT / "tests/release/stored/recorded", ".", dirs_exist_ok=True)
    command = ("upscale", "a.png", "--config", "config.yaml")
    Path("config.yaml").write_text(cli("configs", "large.png").out)
    assert "already done" in cli(*command, "-o", "large.png", "--skip-existing").err
    assert cli(*command, "-o", "again.png").status == 0
    assert abs(load("again.png") - load("large.png")).max() < 3 / 255
    save("large.png", np.eye(9))
    assert "is kept, as it has changed" in cli(*command, "-o", "large.png").err
