"""What `fix` says of a picture and of a folder, and the short help."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import save

from imrestore.blur.diagnosis import Blur
from imrestore.blur.extent import Extent
from imrestore.blur.model import BlurModel
from imrestore.cli import help as short_help
from imrestore.cli.app import OTHERS, STEPS, command_named
from imrestore.errors import warn
from imrestore.image.shot import Shot
from imrestore.noise import Gaussian, Impulse
from imrestore.run import dispatch, records
from imrestore.run.account import account_of
from imrestore.run.findings import findings_in
from imrestore.run.job import run_job
from imrestore.run.result import StepReport
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.fix import Fix
from imrestore.steps.plan import Observations, Plan

SHAPE = (1, 30, 40)
SHAKE = Blur(BlurModel(np.ones((1, 15)) / 15), is_estimated=True)


def planned_account(step=None, noise=None, blur=None, others=(), companions=()):
    class Solving(Plan):
        choices = property(lambda _: {"noise": noise})

    shot = Shot(np.zeros(SHAPE))
    found = Diagnosis(sample=shot.pixels, values=shot.pixels, scale=1, noise=noise, blur=blur)
    plans = [Solving(name=step, shape=SHAPE, action="solved")] if step else []
    return account_of([findings_in([shot, *companions], found, [*plans, *others])])


@pytest.mark.parametrize(
    ("facts", "verdict", "summary"),
    [
        ({"blur": Blur(extent=Extent.BACKGROUND)}, "left alone", "Found nothing to mend."),
        ({"step": "denoise", "noise": Gaussian(0.005, 0.005)}, "improved", "Removed slight noise."),
        (
            {"step": "denoise", "noise": Impulse(0.1)},
            "improved",
            "Removed stray black and white dots.",
        ),
        (
            {"step": "deblur", "noise": Gaussian(0.1, 0.1), "blur": SHAKE},
            "improved",
            "Undid motion blur of about 15 pixels, and removed heavy noise.",
        ),
        (
            {
                "step": "deblur",
                "blur": replace(SHAKE, model=BlurModel(np.ones((5, 5))), is_in_doubt=True),
            },
            "doubtful",
            "Undid a blur of about 5 pixels. "
            "The blur was hard to measure, so the original may be better.",
        ),
        ({"step": "upscale"}, "improved", "Enlarged it to 40x30."),
        ({"step": "dust"}, "improved", "Removed dust and scratches."),
        (
            {"step": "dust", "companions": [Shot(np.eye(3), role="mask")]},
            "improved",
            "Filled the marked parts.",
        ),
        ({"step": "a new step"}, "improved", "Solved."),
    ],
)
def test_the_words_follow_the_facts(facts, verdict, summary):
    assert planned_account(**facts) == (verdict, summary, [])


def test_what_was_seen_and_not_mended_is_doubtful_and_gets_advice():
    unexplained = Blur(extent=Extent.UNEXPLAINED, closest="disk:3")
    verdict, summary, (advice,) = planned_account(blur=unexplained)
    assert verdict == "doubtful" and "looks blurred" in summary and "--blur" in advice
    one, other = (
        planned_account(blur=Blur(extent=Extent.UNEXPLAINED, closest=closest))
        for closest in ("disk:7", "motion:9,0")
    )
    assert one.summary.endswith("--blur disk:7.") and one.advice == other.advice
    seen = Observations(name="deblur", shape=SHAPE, wear=("looks faded", "has cracks"))
    verdict, summary, (advice,) = planned_account(others=[seen])
    assert (verdict, summary) == ("doubtful", "Left as it is. It looks faded and has cracks.")
    assert "--scan" in advice


@pytest.mark.parametrize(
    ("pixels", "summary"), [(0, "Found nothing to mend."), (1200, "Removed 1,200 specks.")]
)
def test_a_repair_counts_only_if_it_changed_something(pixels, summary):
    report = StepReport("hot-pixels", (), "mended them", pixels, "speck")
    assert account_of([], [report]).summary == summary


@pytest.fixture
def folder(cli, camera, rng, monkeypatch):
    """Pictures too small for a search for blur. Their width says which are worn, or warn."""
    save("in/noisy.png", rng.normal(camera[40:72, 90:122], 0.08))
    for name, width in {"flat": 32, "worn 1": 33, "worn 2": 33, "odd 1": 34, "odd 2": 34}.items():
        save(f"in/{name}.png", np.full((32, width), 0.5))
    Path("in/broken.png").write_bytes(b"no picture")
    plan = Fix.plan

    def staged(self, shots, diagnosis):
        width = shots[0].shape[-1]
        if width == 34:
            warn("something is odd")
        return replace(plan(self, shots, diagnosis), wear=("looks faded",) if width == 33 else ())

    def in_this_process(request, jobs, listener, *_):
        return (run_job(request, job, listener=listener) for job in jobs)

    monkeypatch.setattr(Fix, "plan", staged)
    monkeypatch.setattr(dispatch, "outcomes", in_this_process)
    return ("fix", "in", "--prior", "tv")


def test_a_folder_ends_with_its_counts_and_gives_each_advice_once(cli, folder):
    ran = cli(*folder, "-o", "my results/", "--json")
    *_, counts, invitation = ran.err.splitlines()
    assert counts == "1 improved, 1 left alone, 4 doubtful, 1 failed"
    assert shlex.split(invitation)[-3:] == ["imrestore", "view", "my results/"]
    assert ran.err.count("--scan") == 1 and "\n  in/worn 1.png, in/worn 2.png\n" in ran.err
    assert "warning: also for 1 picture: something is odd\n  in/odd 2.png\n" in ran.err
    assert max(len(line) for line in ran.err.splitlines() if "error" not in line) <= 80
    assert not list(Path().rglob("*.csv"))
    for line in (line for line in ran.lines if "error" not in line):
        found = records.read(Path(line["output"])).found
        assert (found["verdict"], found["summary"]) == (line["verdict"], line["summary"])
    resumed = cli(*folder, "-o", "my results/", "--skip-existing").err
    assert "1 failed, 6 skipped" in resumed and "imrestore view" in resumed


def test_results_beside_their_inputs_are_viewed_there(cli, folder):
    assert cli(*folder).err.endswith("imrestore view in\n")
    assert "imrestore view" not in cli(*folder, "--no-log", "-o", "bare/").err


def test_one_picture_gets_its_advice_at_once_and_a_log_if_asked(cli, folder):
    ran = cli("fix", "in/worn 1.png", "--prior", "tv", "--log", "log.csv", "-o", "o.png")
    _, summary, advice = ran.err.splitlines()
    assert summary == "  Doubtful. Left as it is. It looks faded." and "--scan" in advice
    assert Path("log.csv").exists()


def test_a_warning_brings_no_absolute_path_into_the_record(cli, folder):
    cli("fix", "in/flat.png", "--prior", "tv", "-o", "o.png", "--save-psf", Path.cwd() / "p.tif")
    text = Path(".imrestore/o.png.json").read_text()
    assert "p.tif" in json.loads(text)["found"]["warnings"][0] and str(Path.cwd()) not in text


@pytest.mark.parametrize(("axes", "words"), [("CYX", "2 channels"), ("TCYX", "2 frames and 2 ch")])
def test_channels_are_not_called_frames(axes, words, cli, rng):
    pixels = rng.random((2,) * (len(axes) - 2) + (16, 16)).astype("f")
    tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": axes})
    assert words in cli("denoise", "a.tif", "--slices", "--model", "rof", "--lambda", 9).err


@pytest.mark.slow
def test_the_arrow_of_merge_names_the_base_shot(cli, camera, rng):
    shots = [save(f"{n}.png", rng.normal(camera[40:136, 90:186], 0.02)) for n in range(3)]
    ran = cli("merge", *shots, "--base", "1.png", "-o", "o.png", "--prior", "tv")
    assert ran.err.startswith("1.png and 2 more -> o.png\n")


@pytest.mark.parametrize(
    ("name", "content", "program"),
    [("a.pdf", b"%PDF-1.4", "`pdftoppm "), ("a.mp4", b"\0\0\0\x18ftypmp42", "`ffmpeg ")],
)
def test_a_refused_file_names_a_converter(name, content, program, cli):
    Path("in").mkdir()
    for copy in (name, f"second {name}"):
        Path("in", copy).write_bytes(content)
    cli("fix", f"in/{name}").fails(1, program)
    assert cli("fix", "in").err.splitlines()[0].count(program) == 1


@pytest.mark.parametrize("command", ["", *short_help.SHORT])
def test_the_short_help_fits_a_screen(command, cli):
    lines = cli(*command.split(), "--help").out.splitlines()
    assert 10 < len(lines) < 24 and max(map(len, lines)) <= 80


@pytest.mark.parametrize("command", short_help.SHORT)
def test_the_short_help_shows_only_real_options(command):
    shown = re.findall(r"--([a-z-]+)", " ".join(short_help.SHORT[command]))
    assert {flag.replace("-", "_") for flag in shown} <= command_named(command).options.keys()


def test_the_first_screen_groups_every_command(cli):
    _, *groups, _ = cli("--help").out.split("\n\n")
    names = {g.split(":")[0]: re.findall(r"^  (\w+)", g, re.M) for g in groups}
    assert list(names) == ["Everyday", "Instruments", "Research"]
    assert names["Everyday"][0] == "fix" and names["Instruments"] == ["ct", "mri"]
    assert {name for group in names.values() for name in group} == {*STEPS, *OTHERS, "configs"}
    assert "--scheduler" in cli("fix", "--help-all").out
