"""How an output takes its place."""

import os
from pathlib import Path

import pytest
from specimens import passed_through

from imrestore.io.disk import atomic


@pytest.fixture(autouse=True)
def usual_mask():
    old = os.umask(0o022)
    yield
    os.umask(old)


def mode(name):
    return Path(name).stat().st_mode & 0o777


@pytest.mark.parametrize(("given", "made"), [(0o600, 0o600), (0o440, 0o640), (0o777, 0o644)])
def test_outputs_are_no_more_readable_than_the_input(given, made, cli, noisy):
    Path(noisy).chmod(given)
    Path("old.csv").touch()
    passed_through(cli, noisy, "out.png", "--log", "old.csv", "--force")
    assert mode("out.png") == mode("old.csv") == made


def test_a_replaced_file_keeps_its_mode_and_names_its_other_links(cli, noisy):
    Path("out.png").touch(0o600)
    os.link("out.png", "twin.png")
    assert "hard links" in passed_through(cli, noisy, "out.png", "--force")
    assert mode("out.png") == 0o600 and Path("out.png").stat().st_size


@pytest.mark.parametrize("linked", [False, True])
def test_an_open_file_is_appended_to(linked, cli, noisy):
    Path("all.txt").write_text("earlier\n")
    with Path("all.txt").open("a") as file:
        Path("link.csv").symlink_to(name := f"/dev/fd/{file.fileno()}")
        passed_through(cli, noisy, "out.png", "--log", "link.csv" if linked else name)
    assert Path("all.txt").read_text().startswith("earlier\niteration")


def test_data_are_private_while_written_and_on_disk_before_they_are_named(tmp_path, monkeypatch):
    target, synced = tmp_path / "out", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd), target.exists())))
    with atomic(target) as file:
        file.write(b"abc")
        assert [mode(path) for path in tmp_path.iterdir()] == [0o700]
    (data, named), (folder, then) = synced
    assert (data.st_size, named, folder.st_ino, then) == (3, False, tmp_path.stat().st_ino, True)
    assert list(tmp_path.iterdir()) == [target]
