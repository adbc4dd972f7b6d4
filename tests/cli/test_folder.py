"""`view FOLDER`: what its sheet lists, what it reads, and what it may replace."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import load, save, wait_for
from PIL import Image

from imrestore.cli.view import listing, running
from imrestore.cli.view.choices import Choices, Stroke, Switch
from imrestore.cli.view.folder import PLAIN_FIX, Folder, Order
from imrestore.cli.view.session import Question
from imrestore.errors import RestoreError
from imrestore.run import dispatch, records
from imrestore.run.job import run_job

QUICK = Choices(denoise=Switch(True, 2.0))
PAINTED = Choices(inpaint=Switch(True, strokes=(Stroke(((20, 20),), 4),)))
WHOLE = Question(Choices(), window=(0, 0, 48, 40))
ORIGINAL, RESULT = Path("photos/a.png"), Path("fixed/a.png")


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    def outcomes(request, jobs, listener, *_):
        yield from (run_job(request, job, listener=listener) for job in jobs)

    monkeypatch.setattr(dispatch, "outcomes", outcomes)


@pytest.fixture
def photos(cli, camera, rng):
    for name in ("a.png", "b.jpg"):
        save(f"photos/{name}", camera[40:80, 90:138] + rng.normal(0, 0.08, (40, 48)))


@pytest.fixture
def fixed(cli, photos):
    assert cli("denoise", "photos", "-o", "fixed/", "--model", "rof", "--lambda", 8).status == 0


def opened(path="fixed", force=False):
    """The folder, and its cards' ids by name."""
    folder = Folder(listing.listed(Path(path)), force)
    return folder, {card["name"]: card["id"] for card in folder.sheet()["cards"]}


def rewrite(result, **changes):
    path = records.path_of(result)
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def restore(folder, choices, ids):
    folder.restore(Order(choices, list(ids)))
    wait_for(lambda: not folder.run.active)
    return folder.progress(0)


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_sheet_has_a_card_for_each_picture_and_names_the_rest(cli, photos):
    odd = ["sub/été <b>.png", "-", os.fsdecode(b"caf\xe9.png")]
    for name in [*odd, "a.restored.png", "a.restored.mask.png", ".hidden.png"]:
        Path("photos", name).parent.mkdir(exist_ok=True)
        shutil.copy(ORIGINAL, Path("photos", name))
    for name in ("broken.jpg", "notes.txt", "film.mp4"):
        Path("photos", name).write_text("no picture")
    Path("photos/link.png").symlink_to("a.png")
    Path("photos/loop").symlink_to(".")
    os.mkfifo("photos/pipe.png")
    folder, ids = opened("photos")
    cards = {name: folder.card(id) for name, id in ids.items()}
    assert {name: card["state"] for name, card in cards.items()} == {
        "a.restored.png": "restored",
        "broken.jpg": "failed",
        **dict.fromkeys(["b.jpg", *odd], "not restored"),
    }
    assert [name for name, card in cards.items() if "thumbnail" not in card] == ["broken.jpg"]
    assert folder.picture(ids["a.restored.png"])["compares"]
    left_out = {name for _, _, names in folder.sheet()["left_out"] for name in names}
    assert left_out == {"notes.txt", "film.mp4", "link.png", "loop", "pipe.png"}


def test_an_empty_or_a_vast_folder_is_refused(cli, photos, monkeypatch):
    Path("empty").mkdir()
    cli("view", "empty").fails(1, "empty", "no pictures")
    monkeypatch.setattr(listing, "MOST", 1)
    cli("view", "photos").fails(1, "photos", "more than 1")


def test_a_result_is_shown_beside_its_original_as_its_record_tells(fixed):
    rewrite(RESULT, found={"verdict": "doubtful", "summary": "Hm.", "warnings": ["look"]})
    folder, ids = opened()
    card = folder.card(ids["a.png"])
    assert (card["state"], card["summary"], card["remarks"]) == ("doubtful", "Hm.", ["look"])
    _, pixels = folder.stored(ids["a.png"], WHOLE)
    shown = np.frombuffer(pixels, "u1").reshape(2, 40, 48, 3)[..., 0]
    assert np.array_equal(shown / 255, [load(ORIGINAL), load(RESULT)])


def test_an_enlarged_result_lies_on_its_original(cli, fixed):
    Image.open(ORIGINAL).resize((96, 80), Image.Resampling.NEAREST).save(RESULT)
    folder, ids = opened()
    facts, pixels = folder.stored(ids["a.png"], Question(Choices(), window=(5, 7, 30, 33), step=3))
    before, after = np.frombuffer(pixels, "u1").reshape(2, -1)
    assert tuple(facts["size"]) == (17, 18) and np.array_equal(before, after)


@pytest.mark.slow
@pytest.mark.parametrize("orientation", [1, 6])
def test_a_raw_file_lies_on_its_developed_result_as_the_preview_does(cli, cat, rng, orientation):
    light = cat[40:104, 60:156] ** 2.2
    colours = np.tile([[0, 1], [1, 2]], (32, 48))
    counts = rng.poisson(4000 * np.choose(colours, light.transpose(2, 0, 1))).astype("u2")
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0))]
    tags += [(50708, "s", 0, "Test"), (50717, "H", 1, 4095), (274, "H", 1, orientation)]
    tifffile.imwrite("a.dng", counts, photometric="cfa", extratags=tags)
    assert cli("fix", "a.dng", "--steps", "upscale", "-o", "fixed/a.png").status == 0
    folder, ids = opened()
    question = Question(Choices(upscale=Switch(True)), window=(10, 4, 90, 60))
    stored, preview = (
        np.frombuffer(answer(ids["a.png"], question)[1], "u1").astype(int)
        for answer in (folder.stored, folder.preview)
    )
    assert abs(stored - preview).max() <= 1


def move_to_a_link():
    ORIGINAL.rename("photos/real.png")
    ORIGINAL.symlink_to("real.png")


def name_as_input(path, make=None):
    if make:
        make(path)
    rewrite(RESULT, input={"path": f"../{path}", "checksum": records.checksum(Path(path))})


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (ORIGINAL.unlink, "no longer at ../photos/a.png"),
        (lambda: save(ORIGINAL, np.zeros((40, 48))), "has changed"),
        (move_to_a_link, "is a link"),
        (lambda: name_as_input("notes.png", lambda p: Path(p).write_text("x")), "no picture"),
        (lambda: name_as_input("pipe.png", os.mkfifo), "no picture"),
        (lambda: rewrite(RESULT, input={"path": "../photos/b.jpg"}), "has changed"),
        (lambda: rewrite(RESULT, input={"path": str(ORIGINAL.absolute())}), "no original"),
        (lambda: rewrite(RESULT, input={"path": "a.png"}), "replaced its original"),
        (lambda: rewrite(RESULT, command="os.path"), "no original"),
        (lambda: records.path_of(RESULT).write_text("{"), "no original"),
    ],
)
def test_an_original_that_the_record_cannot_vouch_for_is_not_used(fixed, spoil, words):
    spoil()
    before = contents()
    folder, ids = opened(force=True)
    id = ids["a.png"]
    assert words in " ".join(folder.card(id)["remarks"])
    shown = np.frombuffer(folder.stored(id, WHOLE)[1], "u1").reshape(2, 40, 48, 3)[..., 0]
    assert np.array_equal(shown / 255, [load(RESULT)] * 2)
    for change in (folder.keep, lambda id: folder.save(id, Question(QUICK))):
        with pytest.raises(RestoreError, match=words):
            change(id)
    assert restore(folder, QUICK, [id])["failed"] == 1
    assert contents() == before


def test_a_claim_goes_with_its_record(fixed):
    rewrite(RESULT, input={"path": "../photos/b.jpg"})
    folder, ids = opened()
    records.path_of(RESULT).unlink()
    assert not folder.picture(ids["a.png"])["compares"]


@pytest.mark.parametrize("found", [{"verdict": ["x"]}, {"summary": 3}, {"verdict": "<b>"}, {}])
def test_odd_or_missing_findings_still_give_a_card(fixed, found):
    rewrite(RESULT, found=found, command="fix", config={"model": {"strength": "a lot"}})
    folder, ids = opened()
    assert folder.card(ids["a.png"])["state"] == "restored"
    assert folder.picture(ids["a.png"])["fix"]["strength"] == 1


def test_a_kept_original_is_a_copy_that_no_command_replaces(cli, fixed):
    folder, ids = opened()
    assert folder.keep(ids["b.jpg"])["state"] == "original kept"
    original = Path("photos/b.jpg").read_bytes()
    assert "saved from view" in cli("denoise", "photos/b.jpg", "-o", "fixed/").err
    assert Path("fixed/b.jpg").read_bytes() == original
    Path("kept.yaml").write_text(cli("configs", "fixed/b.jpg").out)
    assert cli("fix", "photos/b.jpg", "--config", "kept.yaml", "-o", "again.jpg").status == 0
    assert Path("again.jpg").read_bytes() == original


def test_a_kept_original_takes_the_format_of_the_result(cli, photos):
    cli("denoise", "photos/b.jpg", "-o", "fixed/b.png", "--model", "rof", "--lambda", 8)
    folder, ids = opened()
    folder.keep(ids["b.png"])
    assert Image.open("fixed/b.png").format == "PNG"
    assert np.array_equal(load("fixed/b.png"), load("photos/b.jpg"))


def test_keeping_can_be_taken_back_unless_the_copy_was_edited(fixed):
    before = contents()
    folder, ids = opened()
    assert folder.keep(ids["a.png"])["can_undo"] and contents() != before
    folder.keep(ids["a.png"])
    assert contents() == before
    folder.keep(ids["a.png"])
    save(RESULT, np.zeros((40, 48)))
    with pytest.raises(RestoreError, match="has changed"):
        folder.keep(ids["a.png"])
    assert not load(RESULT).any()


@pytest.mark.slow
def test_settings_reach_the_selection_but_spare_hand_work(cli, fixed):
    save("fixed/b.jpg", np.zeros((40, 48)))
    folder, ids = opened()
    originals = contents("photos")
    for _ in range(2):  # its own results are no hand work to it
        state = restore(folder, QUICK, ids.values())
        assert (state["done"], state["failed"], state["total"]) == (1, 1, 2)
    assert folder.card(ids["b.jpg"])["failure"].startswith("b.jpg is kept, as it has changed")
    assert not load("fixed/b.jpg").any() and contents("photos") == originals
    cli("denoise", ORIGINAL, "--strength", 2, "-o", "expected.png")
    assert np.array_equal(load(RESULT), load("expected.png"))
    assert records.read(RESULT).saved_from_view
    folder, ids = opened(force=True)
    assert restore(folder, QUICK, ids.values())["done"] == 2 and load("fixed/b.jpg").any()


@pytest.mark.slow
def test_only_its_own_save_replaces_what_was_painted(fixed):
    folder, ids = opened()
    id = ids["a.png"]
    assert folder.save(id, Question(PAINTED))["output"] == "a.png"
    painted = contents()
    assert Path("fixed/a.png.mask.png") in painted and opened()[1] == ids
    assert restore(folder, QUICK, [id])["failed"] == 1
    with pytest.raises(RestoreError, match="saved from view"):
        folder.keep(id)
    with pytest.raises(RestoreError, match="one picture"):
        restore(folder, PAINTED, [id])
    assert contents() == painted
    folder.save(id, Question(QUICK))
    assert RESULT.read_bytes() != painted[RESULT]


@pytest.mark.slow
def test_a_run_from_the_sheet_is_that_of_fix(cli, photos):
    Path("photos/broken.png").write_text("no picture")
    shutil.copy(ORIGINAL, "photos/a")  # whose result would take the name of another
    shutil.copytree("photos", "twin")
    folder, ids = opened("photos")
    state = restore(folder, PLAIN_FIX, ids.values())
    states = {card["name"]: card["state"] for card in state["cards"]}
    assert states.pop("broken.png") == "failed"
    assert len(states) == 3 and set(states.values()) == {"improved"}
    assert set(opened("photos")[1].values()) == set(ids.values())
    cli("fix", "twin")
    assert list(contents("photos").values()).count(b"no picture") == 1
    relative = [{p.relative_to(f): c for p, c in contents(f).items()} for f in ("photos", "twin")]
    assert relative[0] == relative[1]


def test_a_file_in_the_way_is_not_replaced(cli, photos):
    Path("photos/a.restored.png").symlink_to("b.jpg")
    before = contents()
    folder, ids = opened("photos", force=True)
    (card,) = restore(folder, QUICK, [ids["a.png"]])["cards"]
    assert "in the way" in card["failure"] and contents() == before


def test_a_stopped_run_writes_nothing_more(photos, monkeypatch):
    progress = running.Run.progress
    monkeypatch.setattr(running.Run, "progress", lambda run, *a: (run.stop(), progress(run, *a)))
    before = contents()
    folder, ids = opened("photos")
    state = restore(folder, QUICK, ids.values())
    assert state["stopped"] and state["done"] == state["failed"] == 0 and contents() == before


def test_inputs_that_failed_are_listed_until_they_are_restored(cli, photos):
    quick = "--steps", "denoise", "--model", "rof", "--lambda", 8, "-o", "fixed/"
    Path("photos/cut.png").write_bytes(ORIGINAL.read_bytes()[:200])
    assert cli("fix", "photos", *quick).status == 1
    [failure] = opened()[0].sheet()["failures"]
    assert "cut.png" in failure and "damaged" in failure
    shutil.copy(ORIGINAL, "photos/cut.png")
    assert cli("fix", "photos/cut.png", *quick).status == 0
    assert opened()[0].sheet()["failures"] == []
    assert cli("fix", "photos", *quick).status == 0
    assert not Path("fixed/.imrestore/failed").exists()


def test_lost_metadata_is_told_but_casts_no_doubt(cli, photos):
    exif = Image.Exif()
    exif[271] = "A camera"
    with Image.open(ORIGINAL) as image:
        image.save("a.jpg", exif=exif)
    assert cli("denoise", "a.jpg", "-o", "fixed/a.bmp", "--model", "rof", "--lambda", 8).status == 0
    folder, ids = opened()
    card = folder.card(ids["a.bmp"])
    assert card["state"] == "improved" and "loses its" in card["remarks"][0]


def test_namesakes_get_a_mask_each(cli, photos):
    Path("photos/b.jpg").rename("photos/a.jpg")
    folder, ids = opened("photos")
    for id in [*ids.values(), *ids.values()]:
        folder.save(id, Question(PAINTED))
    masks = {path.name for path in Path("photos").glob("*.mask.png")}
    assert masks == {"a.restored.mask.png", "a.png.restored.mask.png"}
