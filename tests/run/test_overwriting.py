"""What a run may replace, and what it resumes."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import SAMPLES, load, save
from dicom_series import write_series

from imrestore.io import images
from imrestore.run import side_files

QUICK = ("--model", "rof", "--prior", "tv", "--lambda", 12, "--max-iter", 3, "--tol", 0)
OUTPUT, RECORD = Path("noisy.restored.png"), Path(".imrestore/noisy.restored.png.json")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def retouch(path):
    save(path, 1 - load(path))


def pictures(rng, *names):
    for name in names:
        save(name, load(SAMPLES / "camera.png")[40:104, 90:170] + rng.normal(0, 0.03, (64, 80)))


@pytest.mark.parametrize("first", ["0.png", "1.png"])
def test_a_shot_in_a_folder_is_an_input(first, cli, rng):
    pictures(rng, "raw/0.png", "raw/1.png", "raw/2.png")
    cli("degrade", "raw", "--noise", "gaussian:0.01", "-o", "shots", "-j", 1)  # they have records
    before = contents()
    cli("merge", "shots", "-o", f"shots/{first}").fails(2, "is an input", "--force")
    assert contents() == before
    cli("merge", "shots", "-o", "apart.png")
    assert cli("merge", "shots", "-o", f"shots/{first}", "--force").status == 0
    assert np.array_equal(load(f"shots/{first}"), load("apart.png"))


def test_an_earlier_merge_in_the_folder_is_no_shot(cli, rng):
    pictures(rng, "shots/0.png", "shots/1.png")
    assert cli("merge", "shots", "-o", "shots/all.png").status == 0
    first = load("shots/all.png")
    assert cli("merge", "shots", "-o", "shots/all.png").status == 0
    assert np.array_equal(load("shots/all.png"), first)
    assert "already done" in cli("merge", "shots", "-o", "shots/all.png", "--skip-existing").err
    pictures(rng, "shots/2.png")
    assert "already" not in cli("merge", "shots", "-o", "shots/all.png", "--skip-existing").err


@pytest.mark.parametrize("name", ["0.dcm", "1.dcm"])
def test_a_slice_in_a_folder_is_an_input(name, cli):
    write_series("series")
    before = contents()
    cli("denoise", "series", "-o", f"series/{name}").fails(2, "is an input")
    assert contents() == before


@pytest.mark.parametrize(
    ("original", "options"),
    [
        ("in/sub/a.png", ("-o", "in/sub/")),
        ("in/sub/deep/a.png", ("-o", "in/sub/deep/")),
        ("in/sub/a.jpg", ("-o", "in/sub/", "--format", "jpg")),
    ],
)
def test_an_original_in_the_output_folder_is_an_input(original, options, cli, rng):
    pictures(rng, "in/a.png", original)
    before = contents()
    cli("denoise", "in", "-r", *options, *QUICK).fails(2, "is an input")
    assert contents() == before


def test_results_in_a_folder_within_the_inputs_are_replaced(cli, rng):
    pictures(rng, "in/a.png")
    for _ in range(2):
        assert cli("denoise", "in", "-r", "-o", "in/out", *QUICK, "--json").json["iterations"] == 3


def test_a_config_is_an_input(cli, noisy):
    Path("mine.txt").write_text("model: rof")
    cli("denoise", noisy, "--config", "mine.txt", "--log", "mine.txt").fails(2, "is an input")


@pytest.mark.parametrize("more", [(), ("--no-log",)])
def test_an_edited_result_is_kept_unless_forced(more, cli, noisy):
    cli("denoise", noisy, *QUICK)
    result = load(OUTPUT)
    retouch(OUTPUT)
    before = contents()
    ran = cli("denoise", ".", *QUICK, "-q", *more)
    assert ran.status == 0 and ran.err.startswith(f"warning: {OUTPUT} is kept")
    assert contents() == before
    assert cli("denoise", ".", *QUICK, "--force", *more).status == 0
    assert np.array_equal(load(OUTPUT), result)


def test_an_edit_during_the_run_is_kept(cli, noisy, monkeypatch):
    cli("denoise", noisy, *QUICK)
    edited = 1 - load(OUTPUT)
    monkeypatch.setattr(side_files, "write", lambda *_: save(OUTPUT, edited))
    cli("denoise", noisy, *QUICK).fails(1, "is kept")
    assert np.allclose(load(OUTPUT), edited)


def test_an_edited_psf_is_kept_and_is_not_restored(cli, noisy):
    command = ("deblur", ".", "--blur", "box:3", "--max-iter", 2, "-o", "out/")
    cli("deblur", noisy, *command[2:], "--save-psf", "mine.png")
    save("mine.png", np.eye(3))
    assert "mine.png is kept" in cli("deblur", noisy, *command[2:], "--save-psf", "mine.png").err
    assert cli(*command, "--json").json["input"] == noisy


def test_an_edit_within_a_zarr_is_kept(cli, noisy):
    command = ("denoise", noisy, *QUICK, "-o", "o.zarr")
    assert [cli(*command).err.count("is kept") for _ in range(2)] == [0, 0]
    Path("o.zarr/notes.txt").write_text("mine")
    assert "is kept" in cli(*command).err and Path("o.zarr/notes.txt").exists()
    assert cli(*command, "--force").status == 0 and not Path("o.zarr/notes.txt").exists()


def test_one_slice_keeps_or_renews_its_series(cli):
    write_series("series")
    command = ("denoise", "series", "-o", "out/", *QUICK)
    cli(*command)
    assert "0 done, 3 skipped" in cli(*command, "--skip-existing").err
    with Path("series/2.dcm").open("r+b") as file:
        file.write(b"a new preamble")
    assert "3 files as one volume" in cli(*command, "--skip-existing").err
    Path("out/1.dcm").write_bytes(b"edited")
    before = contents()
    assert "out/1.dcm is kept" in cli(*command).err and contents() == before


def test_resuming_goes_by_content_wherever_the_folders_move(cli, rng):
    pictures(rng, "work/in/b.jpg")
    options = ("--format", "png", "--skip-existing", *QUICK)
    cli("denoise", "work/in", "-o", "work/o/", *options)
    Path("work").rename("moved")
    assert "0 done, 1 skipped" in cli("denoise", "moved/in", "-o", "moved/o/", *options).err
    pictures(rng, "moved/in/b.png")
    assert "2 done, 0 skipped" in cli("denoise", "moved/in", "-o", "moved/o/", *options).err
    cli("denoise", "moved/in/b.png", "-o", "alone.png", *QUICK)
    assert np.array_equal(load("moved/o/b.png"), load("alone.png"))


def test_resuming_notices_another_mask(cli, noisy):
    command = ("inpaint", noisy, "--mask", "m.png", "--prior", "tv", "--skip-existing")
    save("m.png", np.eye(64, 80))
    assert ["already done" in cli(*command).err for _ in range(2)] == [False, True]
    save("m.png", np.eye(64, 80, 9))
    assert "already done" not in cli(*command).err


def test_resuming_in_place_restores_each_picture_once(cli, rng):
    command = ("denoise", "in", "-o", "in/", "--force", "--skip-existing", *QUICK, "--json")
    for name in ("in/a.png", "in/b.png"):
        pictures(rng, name)
        assert cli(*command).json["input"] == name


def test_no_log_takes_the_old_record_away(cli, noisy):
    cli("denoise", noisy, *QUICK)
    cli("denoise", noisy, *QUICK, "--lambda", 3, "--no-log")
    assert not any(RECORD.parent.iterdir())
    retouch(OUTPUT)
    assert cli("denoise", noisy, *QUICK, "--json").json["output"] == str(OUTPUT)


def changed(**keys):
    return lambda: RECORD.write_text(json.dumps(json.loads(RECORD.read_text()) | keys))


@pytest.mark.parametrize(
    "damage",
    [
        lambda: RECORD.write_bytes(RECORD.read_bytes()[:99]),
        lambda: RECORD.write_text("[" * 100_000),
        lambda: RECORD.write_text("[]"),
        lambda: RECORD.unlink() or os.mkfifo(RECORD),
        lambda: RECORD.unlink() or RECORD.symlink_to("../other.txt"),
        changed(format=2),
        changed(input={"path": "a\0b"}),
    ],
    ids=["cut", "deep", "list", "pipe", "link", "later", "null"],
)
def test_a_bad_record_keeps_its_output_and_harms_nothing(damage, cli, noisy):
    Path("other.txt").write_text("mine")
    cli("denoise", noisy, *QUICK)
    damage()
    ran = cli("denoise", ".", *QUICK, "--skip-existing")
    assert ran.status == 0 and f"is kept, as its record {RECORD}" in ran.err
    cli("configs", OUTPUT).fails(1, str(RECORD))
    assert cli("denoise", noisy, *QUICK, "--force").status == 0
    assert cli("configs", OUTPUT).status == 0 and Path("other.txt").read_text() == "mine"


def test_records_do_not_follow_a_linked_folder(cli, noisy):
    Path("elsewhere").mkdir()
    RECORD.parent.symlink_to("elsewhere")
    assert "has no record" in cli("denoise", noisy, *QUICK).err
    assert OUTPUT.exists() and not any(Path("elsewhere").iterdir())


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("moment", ["writing", "naming"])
@pytest.mark.parametrize("again", [False, True])
def test_a_series_is_written_whole_or_not_at_all(failure, moment, again, cli, monkeypatch):
    write_series("series")
    Path("out").mkdir()
    if again:
        cli("denoise", "series", "-o", "out/", *QUICK, "--lambda", 3)
    owner, name = (images, "write") if moment == "writing" else (Path, "replace")
    works, calls, before = getattr(owner, name), [], contents()

    def fail_once(*arguments):
        calls.append(arguments)
        if len(calls) == (3 if moment == "writing" else 8):  # the last slice, or the second record
            raise failure
        return works(*arguments)

    monkeypatch.setattr(owner, name, fail_once)
    assert cli("denoise", "series", "-o", "out/", *QUICK).status in (1, 130)
    assert contents() == before


def test_a_copied_folder_keeps_its_guard(cli, rng):
    pictures(rng, "one/a.png")
    cli("denoise", "one", *QUICK)
    shutil.copytree("one", "two")
    retouch("two/a.restored.png")
    assert "is kept" in cli("denoise", "two", *QUICK).err
    assert "is kept" not in cli("denoise", "one", *QUICK).err
