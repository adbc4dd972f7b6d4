"""Whatever worked with a release still works. COMMIT.json is what surface.py printed there."""

import json
from pathlib import Path

import pytest
import surface

RECORDS = {p.stem: json.loads(p.read_text()) for p in sorted(Path(__file__).parent.glob("*.json"))}
COMMANDS = {text: seen for record in RECORDS.values() for text, seen in record["commands"].items()}
pytestmark = pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    surface.write_inputs()


@pytest.mark.parametrize("text", COMMANDS)
def test_commands(text):
    now = surface.command(text)
    for key, then in COMMANDS[text].items():
        if key == "energies":
            assert now[key] == pytest.approx(then, rel=1e-4)
        elif key in ("keys", "noise", "columns"):
            assert now[key][: len(then)] == then  # new ones go after the old
        else:
            assert now[key] == then


@pytest.mark.parametrize(
    ("release", "calls"),
    [("7482f95", surface.python_calls), ("7757b68", surface.later_python_calls)],
)
def test_python_calls(release, calls):
    assert calls() == pytest.approx(RECORDS[release]["calls"], rel=1e-4)


@pytest.mark.parametrize("release", RECORDS)
def test_public_names_keep_their_parameters(release):
    now, names = surface.names(), RECORDS[release]["names"]
    assert {name: now[name][: len(then)] for name, then in names.items()} == names


def test_flags_keywords_attributes_and_configs_stay():
    now = surface.offered()
    for record in RECORDS.values():
        lost = {what: set(then) - set(now[what]) for what, then in record["offered"].items()}
        assert not any(lost.values()), lost
