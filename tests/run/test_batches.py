import os
import resource
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import load, save
from dicom_series import write_series

from imrestore.io.log import write_csv

QUICK = ("--model", "rof", "--prior", "tv", "--lambda", 12)


def files(folder="."):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


def copies(source, *names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, name)


def test_folders_keep_their_tree_and_a_second_run_ignores_its_outputs(cli, noisy):
    copies(noisy, "in/a.png", "in/deep/b.PNG", "in/._a.png")
    ran = cli("denoise", "in", "-r", "-o", "in/out", "--no-log", "--jobs", 1)
    assert "2 done, 0 skipped, 0 failed" in ran.err and files("in/out") == ["a.png", "deep/b.PNG"]
    again = cli("denoise", "in", "-r", "-o", "in/out", "--skip-existing").err
    assert "0 done, 2 skipped, 0 failed" in again and "in/a.png, in/deep/b.PNG" in again
    for inputs in (["in"], ["in"], ["in/a.png", "in/a.restored.png"]):
        ran = cli("denoise", *inputs, "--json")
        assert ran.json["output"] == "in/a.restored.png" and "result of" not in ran.err


def test_a_folder_run_counts_and_names_what_it_skipped(cli, noisy):
    copies(noisy, "in/a.png", "in/.b.png", "in/c.restored.png", "in/sub/d.png")
    for name in ("in/notes.txt", "in/e.exr", "in/.DS_Store", "raw/f.psd"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("no format of ours")
    os.mkfifo("in/pipe.png")
    ran = cli("denoise", "in", "-o", "out", "--no-log")
    assert ran.status == 0 and ran.err.endswith("1 done, 6 skipped, 0 failed\n")
    for name in (".b.png", "c.restored.png", "sub", "notes.txt", "e.exr", "pipe.png"):
        assert f"  in/{name}\n" in ran.err
    assert "--recursive" in ran.err and files("out") == ["a.png"]
    alone = cli("denoise", "raw")
    alone.fails(2, "Photoshop")
    assert "--recursive" not in alone.err


def test_no_name_stops_a_batch(cli, noisy, monkeypatch):
    long = "x" * 250 + ".png"
    copies(noisy, *(f"in/{name}" for name in ("a.png", "a", "-", long, "caf\udce9.png", "z.png")))
    save("in/a.jpg", load(noisy))
    monkeypatch.chdir("in")
    Path("loop.png").symlink_to("loop.png")
    Path("broken.png").symlink_to("absent")
    Path("z.restored.png").symlink_to("a.jpg")
    ran = cli("denoise", ".", "--format", "png", "--skip-existing", "--json", "-j", 1, *QUICK)
    assert ran.status == 1 and "internal" not in ran.err
    assert {line["input"]: line.get("output") for line in ran.lines} == {
        "a.png": "a.restored.png",
        "a.jpg": "a.jpg.restored.png",
        "./-": str(Path("-.restored.png").absolute()),
        "caf\udce9.png": "caf\udce9.restored.png",
        "a": "a.1.restored.png",
        **dict.fromkeys((long, "loop.png", "broken.png", "z.png")),
    }


def test_format_names_the_outputs(cli, noisy):
    save("in/a.b.jpg", load(noisy))
    for more, output in (((), "in/a.b.restored.png"), (("-o", "out"), "out/a.b.png")):
        assert cli("denoise", "in", "--format", ".PNG", "--json", *more).json["output"] == output
        assert Path(output).read_bytes().startswith(b"\x89PNG")
    assert cli("denoise", noisy, "--format", "jpeg", "-o", "o.jpg").status == 0
    cli("denoise", noisy, "--format", "png", "-o", "o.jpg").fails(2, "disagree")
    cli("denoise", noisy, "--format", "pgn").fails(2, "--format", "png")
    cli("denoise", noisy, "--quality", 101).fails(2, "--quality")


def test_pages_of_different_sizes_keep_them(cli, camera):
    sizes = [(32, 40), (48, 24)]
    with tifffile.TiffWriter("scan.tif") as scan:
        for rows, columns in sizes:
            scan.write((255 * camera[:rows, :columns]).astype("u1"), metadata=None)
    options = ("--noise", "gaussian:0.02", "-o", "o.tif")

    def pages(name):
        with tifffile.TiffFile(name) as file:
            return [page.shape for page in file.pages]

    assert cli("degrade", "scan.tif", *options).status == 0 and pages("o.tif") == sizes
    ran = cli("upscale", "scan.tif", *options, "--simulate", "--prior", "tv", "--max-iter", 2)
    assert ran.status == 0 and pages("o.tif") == sizes
    assert pages("o.degraded.tif") == [(16, 20), (24, 12)]


def test_one_bad_file_does_not_stop_the_rest(cli, noisy):
    copies(noisy, "in/a.png", "in/c.png", "clean/a.tif", "clean/c.png")
    Path("in/b.png").write_bytes(Path(noisy).read_bytes()[:99])
    ran = cli("denoise", "in", "-o", "out", "--reference", "clean", "--json", "--jobs", 2)
    lines = {line["input"]: line for line in ran.lines}
    assert (
        ran.status == 1
        and "error: in/b.png" in ran.err
        and "2 done, 0 skipped, 1 failed" in ran.err
    )
    assert list(lines["in/b.png"]) == ["input", "error"] and lines["in/a.png"]["psnr"] > 15
    cli("denoise", noisy)
    assert np.array_equal(load("out/c.png"), load("noisy.restored.png"))


def test_awkward_names_stay_plain_text(cli, noisy):
    names = [
        "two words.png",
        "café.png",
        "-dash.png",
        "[red]x[/].png".replace("/", ""),
        "=1+1.png",
        "line\nbreak.png",
    ]
    copies(noisy, *names)
    ran = cli("denoise", "--json", "-j", 1, *QUICK, "--", *names)
    assert sorted(line["input"] for line in ran.lines) == sorted(names)
    assert all(f"{name} ->" in ran.err for name in names[:-1])
    assert ran.err.count("\n") == 2 * len(names) + 1
    copies(noisy, odd := "$\\x{$ [red]\n\udce9.png")
    assert cli("denoise", odd, "--report", "r.svg", *QUICK).status == 0
    write_csv(Path("t.csv"), ["name", "value"], [["=1+1", -2.5]])
    assert Path("t.csv").read_text() == "name,value\n'=1+1,-2.5\n"


def test_clashes_are_refused_before_any_work(cli, noisy):
    copies(noisy, "a/x.png", "b/x.png", "psf.png")
    Path("link.png").symlink_to(noisy)
    before = files()
    cli("denoise", "a", "b", "-o", "out").fails(2, "a/x.png and b/x.png would both write")
    cli("denoise", "a/x.png", noisy, "-o", "one.png").fails(2, "need a folder")
    cli("denoise", "a", "-o", "a").fails(2, "--force")
    cli("denoise", noisy, "-o", "link.png").fails(2, "--force")
    cli("denoise", noisy, "--log", noisy).fails(2, "is an input")
    cli("denoise", noisy, "--log", noisy, "--force").fails(2, "is an input")
    cli("denoise", noisy, "-o", "r.png", "--report", "r.png").fails(2, "two outputs")
    cli("deblur", noisy, "--blur", "psf.png", "-o", "psf.png", "--force").fails(2, "is an input")
    assert files() == before
    assert cli("denoise", noisy, "-o", noisy, "--force").status == 0
    assert not np.array_equal(load(noisy), load("a/x.png"))


def test_an_unwritable_output_is_found_before_the_solve(cli, noisy, monkeypatch):
    monkeypatch.delattr("imrestore.run.job.planned")
    cli("denoise", noisy, "-o", f"{noisy}/out.png").fails(1, "cannot write", "its folder is a file")


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "npy", "bmp"])
def test_a_full_disk_leaves_the_old_files_whole_and_no_new_log(suffix, cli, noisy, monkeypatch):
    old = [Path(f"out.{suffix}"), Path("old.csv")]
    for path in old:
        path.write_text("as it was")
    command = ("denoise", noisy, "-o", old[0], *QUICK, "--log-every", 999)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for log in ((), ("--log", old[1])):
        with files_of_at_most(500):
            ran = cli(*command, *log)
        ran.fails(1, f"cannot write out.{suffix}", "free some space")
        assert [path.read_text() for path in old] == ["as it was"] * 2 and len(files()) == 3


def test_a_full_disk_under_a_series_is_one_plain_line(cli, monkeypatch):
    write_series("series", side=128)
    command = ("denoise", "series", *QUICK, "--max-iter", 2, "--tol", 0, "-o")
    cli(*command, "roomy/")  # which compiles and caches the loops
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    with files_of_at_most(5000):
        ran = cli(*command, "out/")
    ran.fails(1, "cannot write out/0.dcm: File too large; free some space")
    assert not any(Path("out").iterdir())
