"""What Save writes, and what it leaves alone."""

import threading
from pathlib import Path

import msgspec
import numpy as np
import pytest
import tifffile
from conftest import load, save

from imrestore.cli.view.preview import Preview
from imrestore.cli.view.session import Question, Session, abandon_saves
from imrestore.errors import RestoreError
from imrestore.io.formats.png import Png

OUTPUT, MASK = Path("noisy.restored.png"), Path("noisy.restored.mask.png")


def question(step="deblur", radius=9):
    painted = {"on": True, "strokes": [{"points": [[40, 30]], "radius": radius}]}
    return msgspec.convert({"choices": {step: painted, "shape": "disk", "size": 1}}, Question)


def test_a_save_is_private_and_no_command_replaces_it(cli, noisy):
    Path(noisy).chmod(0o600)
    saving = threading.Thread(target=Session(Path(noisy)).save, args=(question(),))
    saving.start()
    saving.join()
    assert {path.stat().st_mode & 0o777 for path in Path().rglob("*.png*")} == {0o600}
    saved = OUTPUT.read_bytes()
    ran = cli("denoise", ".", "--json")
    assert "saved from view" in ran.err and not ran.lines and OUTPUT.read_bytes() == saved
    assert f"--mask {MASK}" in cli("configs", OUTPUT).out


def test_a_page_replaces_only_its_own_saves(noisy):
    session = Session(Path(noisy))
    session.save(question())
    smaller = load(MASK).sum()
    session.save(question(radius=12))
    assert load(MASK).sum() > smaller
    with pytest.raises(RestoreError, match="saved from view"):
        Session(Path(noisy)).save(question())
    save(MASK, 1 - load(MASK))
    with pytest.raises(RestoreError, match=r"mask\.png is kept, as it has changed"):
        session.save(question())
    Session(Path(noisy), force=True).save(question())
    assert load(MASK).sum() == smaller


def test_a_picture_that_is_painted_all_over_is_refused(noisy):
    with pytest.raises(RestoreError, match="every pixel"):
        Session(Path(noisy)).save(question("inpaint", 999))
    assert list(Path().iterdir()) == [Path(noisy)]


def test_an_abandoned_save_leaves_nothing(noisy, monkeypatch):
    session, lost, write = Session(Path(noisy)), [], Png.write

    def write_and_stop(*arguments):
        write(*arguments)
        lost.append(abandon_saves())
        assert list(Path().iterdir()) == [Path(noisy)]

    assert not abandon_saves()
    monkeypatch.setattr(Png, "write", write_and_stop)
    with pytest.raises(RestoreError):
        session.save(question())
    assert lost == [True] and list(Path().iterdir()) == [Path(noisy)]


def test_each_plane_keeps_its_own_dust_beside_the_strokes(cli, camera, monkeypatch):
    planes = np.stack([255 * camera[:48, :48]] * 2).astype("u1")
    tifffile.imwrite("stack.tif", planes, imagej=True, metadata={"axes": "TYX"})
    monkeypatch.setattr(Preview, "mask", lambda _, __, plane, ___: np.eye(48, k=plane, dtype=bool))
    choices = {"dust": {"on": True}, "inpaint": question("inpaint").choices.inpaint}
    Session(Path("stack.tif")).save(msgspec.convert({"choices": choices}, Question))
    changed = tifffile.imread("stack.restored.tif") != planes
    assert [set(np.diff(np.argwhere(plane)).flat) for plane in changed] == [{0}, {1}]
