"""`imrestore experiment` and `imrestore.experiment`."""

import csv
import re
import shutil
import statistics
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import yaml
from conftest import ROOT, SAMPLES, load, save
from PIL import Image

import imrestore
from imrestore.run.experiments import conduct, schedule, tables

pytestmark = pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
slow = pytest.mark.slow
CLEAN = load(SAMPLES / "camera.png")[60:84, 90:114]
ROF = {"model.name": "rof", "model.lambda": 12, "degradation.noise": "gaussian:0.1"}
SPEC = {"command": "denoise", "images": ["a.png"], "simulate": True, "set": ROF}


@pytest.fixture(autouse=True)
def picture(cli):
    save("a.png", CLEAN)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("imrestore.io.plots.write_charts", lambda path, charts: path.touch())


@pytest.fixture
def run(cli, no_plots):
    def run(*options, **keys):
        Path("e.yaml").write_text(yaml.safe_dump(SPEC | keys, sort_keys=False))
        return cli("experiment", "e.yaml", "-o", "out", "--jobs", 1, *options)

    return run


def rows_of(path="out/results.csv"):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@slow
def test_rows_are_those_of_single_runs_and_the_table_has_their_mean_and_spread(run):
    grid = {"model.lambda": [8, 16], "degradation.seed": [0, 1, 2]}
    assert run(solvers=["pd", "implicit:theta=0.6"], grid=grid).status == 0
    rows = rows_of()
    header = "image model.lambda degradation.seed solver iterations seconds energy psnr ssim"
    assert len(rows) == 12 and list(rows[0])[:9] == header.split()
    options = {"model": "rof", "lam": 16, "noise": "gaussian:0.1", "simulate": True}
    alone = [imrestore.denoise(CLEAN, **options, solver="pd", seed=seed) for seed in range(3)]
    psnrs = [result.psnr for result in alone]
    assert [float(row["psnr"]) for row in rows[6::2]] == pytest.approx(psnrs, abs=1e-3)
    cell = f"{statistics.mean(psnrs):.2f} ± {statistics.stdev(psnrs):.2f}"
    assert cell in Path("out/table.md").read_text().splitlines()[4]
    assert np.allclose(tifffile.imread("out/pictures/a_2.degraded.tif"), alone[2].degraded)
    assert np.allclose(tifffile.imread("out/pictures/a_16_2_pd.tif"), alone[2].image, atol=1e-4)
    last = rows_of("out/curves.csv")[-1]
    assert [last[k] for k in ("seconds", "psnr")] == [rows[-1][k] for k in ("seconds", "psnr")]


@slow
@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("upscale", {"set": {"model.prior": "tv", "model.lambda": 300}}),
        ("inpaint", {"set": {"model.prior": "tv"}, "mask": "random:0.3"}),
        ("ct", {"set": {"degradation.angles": "0:180:12", "degradation.noise": "gaussian:0.1"}}),
        ("mri", {"set": {"degradation.noise": "gaussian:0.01"}}),
    ],
)
@pytest.mark.parametrize("errors", [[], [0.1]])
def test_every_step_runs_and_races(command, keys, errors):
    spec = SPEC | keys | {"command": command, "errors": errors, "solvers": ["auto", "pd"]}
    spec["images"] = [{"name": "Phantom", "size": 24}]
    spec["set"] = spec["set"] | {"stop.max_iter": 200}
    first, second = imrestore.experiment(spec | {"curves": ["nmse"]})
    assert first["iterations"] > 0 and first["psnr"] > 15 and first["seconds"] > 0
    assert second["energy"] == pytest.approx(first["energy"], rel=0.3)


@slow
@pytest.mark.parametrize("command", ["fix", "merge"])
def test_real_inputs_are_scored_against_a_reference(command, rng):
    clean = load(SAMPLES / "camera.png")[60:108, 90:138]
    for number in range(3):
        save(f"shots/{number}.png", clean + rng.normal(0, 0.05, clean.shape))
    spec = {"command": command, "images": "shots", "reference": save("clean.png", clean)}
    rows = imrestore.experiment(spec | {"set": {"model.prior": "tv", "stop.max_iter": 30}})
    assert len(rows) == (3 if command == "fix" else 1) and rows[0]["psnr"] > 27


@slow
def test_the_measures_follow_their_formulas(run):
    keys = {"regions": [[2, 3, 4, 5]], "background": [12, 12, 8, 8], "solvers": ["pd"]}
    run(measures=["nmse", "cnr"], errors=[0.05], error="distance", **keys)
    (row,), x = rows_of(), tifffile.imread("out/pictures/a_pd.tif")
    z = tifffile.imread("out/pictures/a.degraded.tif").astype(float)
    best = imrestore.denoise(z, model="rof", lam=12, tol=1e-11, max_iter=50000).image
    before, at = (float(point["distance"]) for point in rows_of("out/curves.csv")[-2:])
    assert before > 0.05 >= at == pytest.approx(np.linalg.norm(x - best), abs=1e-3)
    assert row["iterations_at_0.05"] == row["iterations"]
    assert float(row["nmse"]) == pytest.approx(((x - CLEAN) ** 2).sum() / (CLEAN**2).sum(), 1e-4)
    ground = x[12:20, 12:20]
    cnr = abs(x[2:6, 3:8].mean() - ground.mean()) / ground.std()
    assert float(row["cnr"]) == pytest.approx(cnr, 1e-4)


@slow
def test_auto_solves_the_same_problem_as_its_rivals():
    spec = SPEC | {"set": {"degradation.noise": "gaussian:0.1"}, "solvers": ["auto", "pd"]}
    first, second = imrestore.experiment(spec)
    assert first["energy"] == pytest.approx(second["energy"], rel=2e-4)


@slow
def test_a_run_that_diverges_or_cannot_start_is_a_row(run):
    ran = run(solvers=["pdfp2o:gamma=9", "pd"], cases=[{}, {"set": {"model.name": "l1-tv"}}])
    statuses = [row["status"] for row in rows_of()]
    assert ran.status == 0 and statuses[:3] == ["diverged", "converged", "unsuitable"]
    assert "diverged" in Path("out/table.md").read_text() and not rows_of()[0]["psnr"]


def test_an_unreadable_image_fails_only_its_own_runs(run):
    Path("b.png").write_text("no picture")
    assert run(images=["b.png", "a.png"]).status == 1
    assert [row["status"] for row in rows_of()] == ["failed", "converged"]


@slow
def test_it_resumes_and_repeats_only_what_has_changed(run, monkeypatch):
    attempts, attempt = [], schedule.attempt

    def counted(*arguments):
        attempts.append(arguments)
        if len(attempts) == 3:
            raise KeyboardInterrupt
        return attempt(*arguments)

    monkeypatch.setattr(schedule, "attempt", counted)
    grid = {"degradation.seed": [0, 1, 2, 3]}
    stopped = run(grid=grid)
    assert stopped.status == 130 and "2 of 4" in stopped.err
    assert run(grid=grid).status == 0 and len(attempts) == 5
    before = rows_of()
    run(grid={"degradation.seed": [0, 1, 2, 3, 4]})
    assert len(attempts) == 6 and rows_of()[:4] == before
    Path("out/pictures/a_0_auto.tif").unlink()
    run(grid=grid)
    assert len(attempts) == 7
    save("a.png", CLEAN.T)
    run(grid=grid)
    assert len(attempts) == 11


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"solver": "pd"}, "did you mean 'solvers'"),
        ({"version": 2}, "upgrade imrestore"),
        ({"grid": {"model.lamda": [1]}}, "did you mean 'model.lambda'"),
        ({"grid": {"model.lambda": [1, -1]}}, "cannot be -1"),
        ({"grid": {"model.lambda": 3}}, "needs a list"),
        ({"grid": {"solver.thetta": [1]}, "solvers": ["implicit"]}, "solver.theta"),
        ({"grid": {f"k{n}": list(range(10)) for n in range(9)}}, "1,000,000,000 runs"),
        ({"cases": [{"confg": "rof"}]}, "did you mean 'config'"),
        ({"solvers": ["pd", "os:system=1"]}, "unknown solver 'os'"),
        ({"solvers": [{"solver": "pd", "label": "A"}, {"solver": "fp2o", "label": "A"}]}, "both"),
        ({"images": ["a.png", "b.png"]}, "b.png: no such file"),
        ({"images": ["Cameramann"]}, "did you mean 'Cameraman'"),
        ({"images": [{"name": "a.png", "crop": 99}]}, "too small"),
        ({"images": [{"name": "a.png", "crop": 0}]}, "crop"),
        ({"errors": [0]}, "errors"),
        ({"measures": ["psrn"]}, "did you mean 'psnr'"),
        ({"published": [{"solver": "pdd", "psnr": 1}]}, "pdd"),
        ({"mask": "random:0.5"}, "takes no mask"),
    ],
)
def test_a_mistake_is_refused_before_any_work(keys, words, run):
    run(**keys).fails(2, "e.yaml", words)
    assert not Path("out").exists()


@slow
def test_hand_work_and_inputs_are_not_replaced(run, cli):
    run()
    Path("out/table.md").write_text("mine")
    run().fails(1, "table.md is kept", "--force")
    assert Path("out/table.md").read_text() == "mine" and run("--force").status == 0
    shutil.copy("e.yaml", "experiment.yaml")
    cli("experiment", "experiment.yaml", "-o", ".", "--force").fails(2, "is an input")
    shutil.copy("a.png", "out/pictures/a_auto.png")
    run("--force", images=[{"name": "a", "file": "out/pictures/a_auto.png"}]).fails(2, "an input")


@slow
def test_the_resolved_file_repeats_it_from_anywhere(run, cli, monkeypatch):
    Path("own/psf.txt").parent.mkdir()
    Path("own/psf.txt").write_text("1 2 1")
    Path("own/c.yaml").write_text("degradation: {blur: psf.txt}\nmodel: {lambda: 50}")
    run(command="deblur", config="own/c.yaml", set={"stop.max_iter": 5})
    assert str(Path.cwd()) not in Path("out/experiment.yaml").read_text()
    Path("own/c.yaml").unlink()
    monkeypatch.chdir("own")
    command = cli("configs", "../out/pictures/a_auto.tif").out.splitlines()[1].split()[2:]
    assert cli(*command).status == 0
    again, first = (tifffile.imread(f"{name}/pictures/a_auto.tif") for name in ("again", "../out"))
    assert np.array_equal(again, first)
    assert "already done" in cli("experiment", "../out/experiment.yaml", "-o", "../out").err


@slow
def test_the_papers_pictures_are_found_or_get_a_stand_in(run):
    save("set/CAMERAMAN.bmp", np.dstack([CLEAN] * 3))
    save("set/10.png", CLEAN.T)
    images = ["Cameraman", "Boat", {"name": "Barbara", "size": 16}]
    published = [{"image": "boat", "psnr": 12.34}]
    run("--images", "set", images=images, published=published, measures=["psnr"])
    assert np.allclose(tifffile.imread("out/pictures/Cameraman.input.tif"), CLEAN, atol=1e-6)
    assert np.allclose(tifffile.imread("out/pictures/Boat.input.tif"), CLEAN.T, atol=1e-6)
    table = Path("out/table.md").read_text()
    assert re.search(r"\| Boat .* 12.34 \|", table) and table.count("12.34") == 1
    assert "were used: brick for Barbara." in table


@slow
@pytest.mark.parametrize(
    ("keys", "fair"),
    [({}, True), ({"fused": True}, False), ({"solvers": ["pd", "two-step-gs"]}, False)],
)
def test_a_race_says_when_it_was_not_fair(keys, fair, run):
    run(**{"solvers": ["pd", "implicit"], "set": ROF | {"stop.max_iter": 3}} | keys)
    assert ("not like for like" not in Path("out/table.md").read_text()) == fair


@slow
def test_a_solver_with_a_model_of_its_own_is_noted(run):
    for own, noted in (({"stop.max_iter": 3}, False), ({"model.lambda": 3}, True)):
        run(solvers=["pd", {"solver": "pd", "label": "other", "set": own}])
        assert ("cannot be compared" in Path("out/table.md").read_text()) == noted


@slow
def test_the_time_leaves_out_what_only_a_first_run_does():
    calls = []

    def warming(problem):
        if not calls:
            sum(range(5_000_000))
        calls.append(problem)
        yield problem.start / 2

    (row,) = imrestore.experiment(SPEC | {"solvers": [warming]})
    assert row["solver"] == "warming" and len(calls) == 2 and row["seconds"] < 0.02


@slow
def test_processes_give_the_same_rows(monkeypatch):
    for module in (conduct, schedule):
        monkeypatch.setattr(module, "physical_cores", lambda: 2)
    spec = SPEC | {"solvers": ["pd", lambda problem: iter([problem.start / 2])], "errors": [0.1]}
    here, there = (imrestore.experiment(spec, jobs=jobs) for jobs in (1, 2))
    assert [row["energy"] for row in here] == [row["energy"] for row in there]


@slow
def test_a_cluster_gives_the_same_rows():
    distributed = pytest.importorskip("distributed")
    spec = SPEC | {"solvers": ["pd", "implicit"], "errors": [0.1]}
    options = {"n_workers": 1, "processes": False, "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(**options, host="127.0.0.1") as cluster:
        there = imrestore.experiment(spec, scheduler=cluster.scheduler_address)
    assert [row["energy"] for row in there] == [row["energy"] for row in imrestore.experiment(spec)]


HOSTILE = r"=1+$a_b$ | <b>[x](y) \input{z} & 50% é猫 --"


@slow
def test_a_users_text_stays_text_and_plots_are_vectors():
    solvers = [{"solver": "pd", "label": HOSTILE}, "implicit"]
    imrestore.experiment(SPEC | {"title": HOSTILE, "solvers": solvers}, "out")
    assert rows_of()[0]["solver"] == rows_of("out/curves.csv")[0]["solver"] == f"'{HOSTILE}"
    assert r"\$a\_b\$ \| &lt;b&gt;\[x\](y) \\input" in Path("out/table.md").read_text()
    tex = Path("out/table.tex").read_text()
    assert tex.isascii() and r"\textbackslash{}input\{z\} \& 50\% \'{e}(U+732B) -{}-" in tex
    texts = [element.text for element in ElementTree.parse("out/curves.svg").iter()]
    assert HOSTILE.replace("猫", r"\u732b") in texts
    assert b"/Subtype /Image" not in Path("out/curves.pdf").read_bytes()
    assert Image.open("out/pictures/a_implicit.png").size == CLEAN.shape


@slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
@pytest.mark.parametrize("preamble", ["", r"\usepackage{graphicx}"])
def test_the_tex_compiles(preamble):
    cells = ["[a]", "*", HOSTILE, "".join(tables.IN_TEX)]
    Path("table.tex").write_text(tables.tex(tables.Table(HOSTILE, cells, [cells] * 2, 2, cells)))
    document = r"\documentclass{article}%s\begin{document}\input{table}\end{document}"
    Path("paper.tex").write_text(document % preamble)
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, capture_output=True)


@slow
def test_a_stored_experiment_opens_whole(no_plots):
    rows = imrestore.experiment(ROOT / "tests/release/stored/experiment/experiment.yaml", "out")
    assert len(rows) == 8 and {row["iterations"] for row in rows if row["solver"] == "QN"} == {7}
    assert all(row["cnr"] > 0 and row["nmse"] < 0.2 for row in rows)
    table = Path("out/table.md").read_text()
    assert all(words in table for words in ("Every key", "26.5", "later release", "2 seeds"))
