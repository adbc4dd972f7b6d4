"""Whatever the manual of a release promised still holds."""

import json
from pathlib import Path

import pytest
import surface

PROMISED = json.loads(Path(__file__).with_name("promised.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    surface.write_inputs()


@pytest.mark.parametrize("text", PROMISED["commands"])
@pytest.mark.slow
def test_commands(text):
    now = surface.command(text)
    for key, then in PROMISED["commands"][text].items():
        if key == "energy":
            assert now[key] == pytest.approx(then, rel=5e-4)
        elif key in ("keys", "noise"):
            assert set(now[key]) >= set(then)
        else:
            assert now[key] == then


@pytest.mark.slow
def test_python_calls():
    assert surface.python_calls() == pytest.approx(PROMISED["calls"], rel=5e-4)


def test_public_names_keep_their_parameters():
    now = surface.names()
    for name, parameters in PROMISED["names"].items():
        assert now[name][: len(parameters)] == parameters


def test_flags_keywords_attributes_and_configs_stay():
    now = surface.offered()
    lost = {what: set(then) - set(now[what]) for what, then in PROMISED["offered"].items()}
    assert not any(lost.values()), lost
