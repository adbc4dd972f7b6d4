import csv
import io
import os
import pkgutil
import pty
import select
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import COMMAND, SAMPLES, load, process, psnr, save, wait_for
from PIL import Image
from skimage import metrics

import imrestore
from imrestore.cli import console, summary
from imrestore.cli.app import OTHERS, STEPS
from imrestore.cli.choices import CHOICES
from imrestore.config import Settings
from imrestore.run import configs
from imrestore.run.job import Outcome
from imrestore.run.request import Job, Request
from imrestore.run.result import StepReport
from imrestore.run.stages import Stage

KEYS = (
    "input output model prior solver lambda noise iterations converged energy gap psnr ssim "
    "seconds backend psf_size steps verdict summary advice warnings"
)


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_json_line_the_log_and_the_summary(cli, noisy):
    ran = cli("denoise", noisy, "--json")
    line, log = ran.json, table("noisy.restored.png.log.csv")
    assert list(line) == KEYS.split() and list(line["noise"]) == ["kind", "level"]
    assert (line["output"], line["model"], line["backend"]) == (
        "noisy.restored.png",
        "rof",
        "compiled",
    )
    assert line["converged"] and line["gap"] <= 1e-4 and line["psnr"] is None
    assert list(log[0]) == ["iteration", "seconds", "energy", "gap", "change", "psnr"]
    assert (log[0]["iteration"], log[0]["change"], log[0]["psnr"]) == ("0", "", "")
    assert (int(log[-1]["iteration"]), float(log[-1]["energy"])) == (
        line["iterations"],
        pytest.approx(line["energy"]),
    )
    assert ran.err.startswith("noisy.png -> noisy.restored.png\n  gaussian noise (sigma ")
    from_python = imrestore.denoise(np.rint(255 * load(noisy)).astype("u1")).image
    assert abs(load("noisy.restored.png") - from_python).max() < 0.51 / 255


def test_log_options(cli, noisy):
    assert (
        cli(
            "denoise",
            noisy,
            "--tol",
            0,
            "--max-iter",
            7,
            "--log-every",
            3,
            "--log",
            "a/b.csv",
            "-q",
        ).err
        == ""
    )
    assert [row["iteration"] for row in table("a/b.csv")] == ["0", "3", "6", "7"]
    cli("denoise", noisy, "--no-log")
    assert not list(Path().glob("*.csv"))


def test_reaching_max_iter_is_a_warning(cli, noisy):
    ran = cli("denoise", noisy, "--max-iter", 2, "--json")
    assert (
        ran.json["converged"] is False and "warning: noisy.png: stopped at --max-iter 2" in ran.err
    )


def test_simulate_and_report(cli, camera):
    save("clean.png", camera[40:120, 90:170])
    options = ("--blur", "box:4", "--noise", "gaussian:3/255", "--seed", 2)
    line = cli("deblur", "clean.png", "--simulate", *options, "--report", "r.png", "--json").json
    assert line["psnr"] == pytest.approx(
        psnr(load("clean.restored.png"), load("clean.png")), abs=0.1
    )
    assert (
        line["psnr"] > float(table("clean.restored.png.log.csv")[0]["psnr"]) + 3
        and 0.8 < line["ssim"] < 1
    )
    assert Image.open("r.png").width > 1000
    cli("degrade", "clean.png", *options, "-o", "bad.png")
    assert np.array_equal(load("bad.png"), load("clean.degraded.png"))


@pytest.mark.parametrize(
    ("command", "options", "degraded", "shape"),
    [
        ("upscale", ["--factor", 3, "--prior", "tv"], "png", (21, 21)),
        ("inpaint", ["--mask", "holes.png"], "png", (64, 64)),
        ("ct", ["--angles", "0:180:20", "--noise", "gaussian:0.1"], "npy", (64, 20)),
        ("mri", ["--noise", "gaussian:0.01"], "npy", (4, 64, 64)),
    ],
)
def test_every_task_simulates_and_reports(command, options, degraded, shape, cli):
    save("holes.png", np.eye(64))
    save("phantom.png", load(SAMPLES / "phantom.png")[::2, ::2])
    common = ("-o", "out/", "--simulate", "--report", "out/", "--max-iter", 30, "--json")
    line = cli(command, "phantom.png", *common, *options).json
    assert list(line) == KEYS.split()
    assert line["psnr"] > float(table("out/phantom.png.log.csv")[0]["psnr"])
    assert (load if degraded == "png" else np.load)(
        f"out/phantom.degraded.{degraded}"
    ).shape == shape
    assert Path("out/phantom.png.report.png").exists()


def test_holes_come_from_alpha_or_nan(cli, camera):
    clean, holes = camera[:32, :32], np.eye(32, dtype=bool)
    save("cut.png", np.dstack([clean * ~holes, ~holes]))
    np.save("gaps.npy", np.where(holes, np.nan, clean))
    assert [cli("inpaint", name).status for name in ("cut.png", "gaps.npy")] == [0, 0]
    assert load("cut.restored.png")[..., 1].min() == 1
    for image in (load("cut.restored.png")[..., 0], np.load("gaps.restored.npy")):
        assert np.array_equal(image[~holes], clean[~holes]) and abs(image - clean).max() < 0.03
    cli("inpaint", save("whole.png", clean)).fails(1, "--mask auto")
    cli("inpaint", "whole.png", "--mask", save("all.png", np.ones((32, 32)))).fails(
        1, "every pixel"
    )


def test_angles_from_a_file(cli):
    np.savetxt("angles.txt", np.linspace(0, 180, 50, endpoint=False), header="degrees")
    common = (
        "ct",
        SAMPLES / "sinogram.npy",
        "-o",
        "slice.tif",
        "--max-iter",
        5,
        "--json",
        "--angles",
    )
    assert cli(*common, "angles.txt").json["energy"] == cli(*common, "0:180:50").json["energy"]


def test_score(cli):
    noisy, clean = SAMPLES / "cat_noisy.png", SAMPLES / "cat.png"
    line = cli("score", noisy, clean, "--json").json
    assert line["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(load(clean), load(noisy)))
    assert line["ssim"] == pytest.approx(
        metrics.structural_similarity(load(clean), load(noisy), channel_axis=-1, data_range=1)
    )
    assert cli("score", clean, clean).out == "PSNR inf dB, SSIM 1.0000\n"
    cli("score", noisy, SAMPLES / "camera.png").fails(1, "256x256")


@pytest.mark.slow
def test_compare(cli, noisy):
    solvers = ("--solver", "pd", "--solver", "implicit:theta=0.6", "--model", "rof", "--lambda", 14)
    line = cli(
        "compare",
        noisy,
        *solvers,
        "--reference",
        noisy,
        "--csv",
        "t.csv",
        "--plot",
        "p.png",
        "--json",
    ).json
    rows = table("t.csv")
    assert [(row["solver"], row["error"]) for row in rows[2:4]] == [
        ("pd", "0.0001"),
        ("implicit:theta=0.6", "0.01"),
    ]
    assert (
        all(row["psnr"] and float(row["seconds"]) > 0 for row in rows)
        and Image.open("p.png").width > 1000
    )
    count = line["results"][2]["iterations"]
    energies = [
        imrestore.denoise(load(noisy), model="rof", lam=14, solver="pd", tol=0, max_iter=n).energy
        for n in (count - 1, count)
    ]
    assert energies[1] <= line["energy"] * 1.0001 < energies[0]
    everyone = cli("compare", noisy, "--model", "l1-tv", "--errors", "0.1").out
    assert "two-step-gs" in everyone and "pdfp2o" not in everyone


@pytest.mark.parametrize("option", [("--noise", "gaussian:25"), ("--range", "0,255")])
def test_values_in_pixel_units_get_a_hint(option, cli, noisy):
    assert "25/255" in cli("denoise", noisy, "--max-iter", 5, *option).err


def test_divergence_writes_no_image(cli, noisy):
    ran = cli("denoise", noisy, "--solver", "pdfp2o", "--set", "solver.gamma=9", "--json")
    assert ran.status == 1 and "γ < 2/L" in ran.err
    assert (
        ran.lines == [{"input": noisy, "error": ran.lines[0]["error"]}]
        and "diverged" in ran.lines[0]["error"]
    )
    assert [path.name for path in Path().iterdir()] == [noisy]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("denoise absent.png", 1, "absent.png: cannot read it"),
        ("denoise", 2, "Missing argument"),
        ("denoyse noisy.png", 2, "denoise"),
        ("denoise noisy.png --lamda 3", 2, "--lambda"),
        ("denoise noisy.png --model roff", 2, "did you mean 'rof'"),
        ("denoise noisy.png --lambda 0", 2, "positive"),
        ("denoise noisy.png --noise gaussian:x", 2, "not a number"),
        ("denoise noisy.png --config bets", 2, "did you mean 'best'"),
        ("denoise noisy.png --config absent.yaml", 2, "absent.yaml"),
        ("denoise noisy.png --set solver.theta=1", 2, "named solver"),
        ("denoise noisy.png --set theta", 2, "KEY=VALUE"),
        ("denoise noisy.png --range 1,0", 2, "LOW must be below"),
        ("denoise noisy.png --simulate", 2, "--noise"),
        ("denoise noisy.png -o out.doc", 2, "extension"),
        ("denoise noisy.png --report r.txt", 2, ".png"),
        ("denoise noisy.png -o - --json", 2, "standard output"),
        ("denoise noisy.png --max-memory 5", 2, "unit"),
        ("denoise noisy.png --model l1-tv --solver fp2o", 2, "These can: auto, pd"),
        ("deblur noisy.png --blur motion:5", 2, "LENGTH,DEGREES"),
        ("deblur noisy.png --blur psf.txt", 2, "no such PSF file"),
        ("deblur noisy.png --blur box:99", 1, "larger than the image"),
        ("configs rog", 2, "'rof'"),
        ("upscale noisy.png --factor 0.5", 2, "--factor cannot be 0.5"),
        ("denoise noisy.png --strength 0", 2, "--strength cannot be 0"),
        ("denoise noisy.png --set model.strength=0", 2, "model.strength cannot be 0"),
        ("denoise noisy.png --noise 10", 2, "--noise cannot be 10"),
        ("denoise noisy.png --noise gauss", 2, "--noise 'gauss'; did you mean 'gaussian'"),
        ("denoise noisy.png --max-iter -1", 2, "--max-iter cannot"),
        ("denoise noisy.png --range 1", 2, "--range cannot"),
        ("denoise noisy.png --solver implict", 2, "--solver 'implict'"),
        ("denoise noisy.png --config x", 2, "--config 'x'"),
        ("deblur noisy.png --blur gaussian:1e6", 2, "--blur 'gaussian:1e6'"),
        ("ct noisy.png --angles 0:0:5", 2, "--angles '0:0:5'"),
        ("ct noisy.png --set degradation.angles=0:0:5", 2, "degradation.angles '0:0:5'"),
        ("denoise noisy.png --threads 10000000000", 2, "--threads"),
        ("denoise noisy.png --config rof --set limits.config_bytes=1e15", 2, "config_bytes"),
        pytest.param("denoise noisy.png --max-memory " + "9" * 400, 2, "--max-memory", id="huge"),
    ],
)
def test_mistakes_get_one_line(arguments, status, words, cli, noisy):
    cli(*arguments.split()).fails(status, words)
    assert [path.name for path in Path().iterdir()] == [noisy]


@pytest.mark.parametrize(
    "mistake", ["--depth 1", "-o a.pdf", "-o a.dif", "--prior median", "--config fast", "--sigma 3"]
)
def test_no_far_fetched_guess(mistake, cli, noisy):
    ran = cli("denoise", noisy, *mistake.split())
    ran.fails(2)
    assert "did you mean" not in ran.err and "Possible" not in ran.err


@pytest.mark.parametrize(
    ("mistake", "pointer"), [("--best", "--config best"), ("--blur box:3", "for fix, deblur")]
)
def test_a_misplaced_option_points_the_way(mistake, pointer, cli, noisy):
    cli("denoise", noisy, *mistake.split()).fails(2, pointer)


def test_an_output_without_its_flag(cli, noisy):
    assert "if it is the output, give -o" in cli("denoise", noisy, "out.png").err


@pytest.mark.parametrize("span", [1, 1 / 64])
def test_the_way_to_insist_suits_the_data(span, cli):
    np.save("a.npy", span * np.add.outer(np.arange(64), np.arange(64)) / 126)
    noise = cli("denoise", "a.npy").err.partition("--noise")[2].split()[0].rstrip(",")
    assert 0.01 * span < float(noise.removeprefix("gaussian:")) < 0.03 * span


@pytest.mark.parametrize("command", ["denoise", "fix"])
def test_the_summary_is_plain_and_fits_a_terminal(command, cli, noisy):
    remarks = ("found no noise to remove; to insist, give --noise gaussian:0.02", "JPEG artefacts")
    facts = cli("denoise", noisy, "--config", "best", "--json").json
    facts |= {"seconds": 0.5, "iterations": 0, "summary": "Removed " + "much " * 30 + "noise."}
    job = Job("写真" * 30 + ".png", Path(), Path("folder/" * 20 + "a.png"))
    outcome = Outcome(job, facts, [StepReport("denoise", remarks, "removed it", None, "")])
    request = Request(command, (Stage(command, Settings()),))
    source, target, *rest = summary.of_outcome(outcome, request)
    assert source.endswith("写真.png") and len(source) < 45 and target.endswith("/a.png")
    assert max(map(len, (target, *rest))) <= 80
    text = " ".join(line.strip() for line in rest)
    assert text == (facts["summary"] if command == "fix" else f"{', '.join(remarks)}, in 0.50 s")


def test_a_full_standard_output(cli, noisy, monkeypatch):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        cli("denoise", noisy, "--json", "-q").fails(1, "standard output")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("de", "denoise deblur degrade"),
        ("denoise a.png --stre", "--strength"),
        ("denoise --config b", "best"),
        ("deblur --format pn", "png pnm"),
        ("denoise no", ""),  # which leaves it to the shell to offer files
    ],
)
def test_completion(typed, offered, cli, monkeypatch, capfd):
    monkeypatch.setenv("_IMRESTORE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"imrestore {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    with pytest.raises(SystemExit):
        cli()
    assert capfd.readouterr().out.split() == offered.split()


def test_every_offered_value_is_accepted():
    for flag, choices in CHOICES.items():
        keyword = flag[2:]
        command = "inpaint" if keyword == "method" else "fix"
        names = list(choices())
        assert len(names) > 2
        for name in names if keyword in configs.keys_of(command).keys() - {"blur"} else ():
            configs.load(command, options={keyword: name})


@pytest.mark.parametrize("command", [*STEPS, *OTHERS, "configs"])
def test_help_has_examples(command, cli):
    assert f"imrestore {command}" in cli(command, "--help").out.partition("Examples:")[2]


def imported(*arguments):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in ran.stderr.splitlines()}


def test_start_up_imports_only_what_it_needs(noisy):
    assert {"typer", "numpy", "scipy"} & imported("--help") == {"typer"}
    heavy = {"numba", "rich", "skimage", "matplotlib", "cv2"}
    assert heavy & imported("denoise", noisy) == {"numba"}


def test_pipes(cli, noisy):
    ran = process("denoise", "-", input=Path(noisy).read_bytes())
    assert [path.name for path in Path().iterdir()] == [noisy]
    cli("denoise", noisy)
    assert np.array_equal(load(io.BytesIO(ran.stdout)), load("noisy.restored.png"))


@pytest.mark.parametrize(
    ("silent", "stage"),
    [
        ("imrestore.run.job.Inputs", "reading"),
        ("imrestore.run.job.planned", "estimating"),
        ("imrestore.run.chain.Chain.run", "restoring"),
        ("imrestore.run.side_files.write_csv", "writing 100%"),
    ],
)
def test_a_terminal_shows_progress_during_any_long_call(silent, stage, cli, noisy, monkeypatch):
    ours, theirs = pty.openpty()
    screen, call = bytearray(), pkgutil.resolve_name(silent)

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 4096))
        return text.encode() in screen

    def slow(*arguments, **keywords):
        wait_for(lambda: shows(stage))
        return call(*arguments, **keywords)

    with os.fdopen(theirs, "w", encoding="utf-8") as terminal, monkeypatch.context() as patch:
        patch.setenv("TERM", "xterm")
        patch.setattr(console, "BAR_DELAY", 0.01)
        patch.setattr(sys, "stderr", terminal)
        patch.setattr(silent, slow)
        assert cli("denoise", Path(noisy).rename("[red]b.png"), "--config", "best").status == 0
        wait_for(lambda: shows("[red]b.png -> [red]b.restored.png") and shows("\x1b[?25h"))
        assert shows("━")
    os.close(ours)
