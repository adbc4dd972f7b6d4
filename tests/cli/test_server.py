"""`imrestore view`, asked as its page asks it."""

import json
import shlex
import threading
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from conftest import load, save
from PIL import Image

from imrestore.cli.view.choices import Choices, Switch
from imrestore.cli.view.server import serving
from imrestore.cli.view.session import Question, Session, Stale

NAME = "it's <b>$(new).png"
ON = {"on": True}
STROKE = {"on": True, "strokes": [{"points": [[40, 30], [70, 60]], "radius": 3}]}
BROAD_STROKE = {"on": True, "strokes": [{"points": [[20, 30], [120, 90]], "radius": 30}]}


@pytest.fixture
def session(cli, cat, rng):
    return Session(Path(save(NAME, cat[:144, :160] + rng.normal(0, 0.05, (144, 160, 3)))))


@pytest.fixture
def ask(session):
    server, address = serving(session, 0)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    parts = urlsplit(address)

    def ask(path, question=None, **headers):
        connection = HTTPConnection(parts.netloc)
        path, body = path if path[:1] == "/" else parts.path + path, json.dumps(question)
        connection.request(*(("POST", path, body) if question else ("GET", path, None)), headers)
        with connection.getresponse() as answer:
            return answer.status, answer.read()

    assert server.socket.getsockname()[0] == "127.0.0.1"
    yield ask
    server.shutdown()
    server.server_close()


def test_strangers_and_other_files_are_refused(ask):
    assert ask("")[0] == ask("picture")[0] == 200
    refused = [ask("/"), ask("/guess/picture"), ask("picture", Host="other.test")]
    refused.append(ask("save", {"choices": {"denoise": ON}}, Origin="http://other.test"))
    assert [status for status, _ in refused] == [403] * 4
    assert ask("../session.py")[0] == 404 and [p.name for p in Path().iterdir()] == [NAME]


@pytest.mark.parametrize(
    "question",
    [
        {"window": [0, 0, 999, 9]},
        {"plane": 3},
        {"choices": {"shape": "/a/file"}},
        {"choices": {"dust": ON, "deblur": STROKE}},
    ],
)
def test_a_wrong_question_gets_a_reason(ask, question):
    status, body = ask("preview", {"choices": {}} | question)
    assert status == 400 and json.loads(body)["error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "choices",
    [
        {"fix": ON},
        {"fix": ON | {"strength": 1.6}, "upscale": ON},
        {"fix": ON | {"strength": 0.7}, "scan": True},
        {"denoise": ON | {"strength": 1.7}},
        {"denoise": ON | {"strength": 0.6}, "best": True},
        {"deblur": ON | {"strength": 2}, "shape": "disk", "size": 2},
        {"deblur": BROAD_STROKE, "shape": "disk", "size": 2},
        {"inpaint": STROKE, "denoise": ON, "upscale": ON, "factor": 1.5},
    ],
    ids=lambda choices: "+".join(choices),
)
def test_preview_save_command_and_config_agree(ask, cli, choices):
    question, original = {"choices": choices, "window": [32, 16, 96, 80]}, Path(NAME).read_bytes()
    status, body = ask("preview", question)
    assert status == 200, body
    text, _, pixels = body.partition(b"\n")
    facts, zoom = json.loads(text), choices.get("factor", 1)
    before, after = np.frombuffer(pixels, "u1").reshape(2, *facts["size"][::-1], 3)
    saved = np.asarray(Image.open(json.loads(ask("save", question)[1])["output"])).astype(int)
    part = saved[int(16 * zoom) : int(80 * zoom), int(32 * zoom) : int(96 * zoom)]
    assert abs(part - after).max() <= 1 < abs(part - before).max()
    if choices.get("deblur") == BROAD_STROKE:  # a painted blur is computed whole
        assert np.array_equal(part, after)
    assert Path(NAME).read_bytes() == original

    words = shlex.split(facts["command"])[1:]
    if choices == {"fix": ON}:
        assert words == ["fix", NAME]
    Path("page.yaml").write_text(facts["config"])
    mask = words[words.index("--mask") :] if "--mask" in words else []
    for arguments in (words, ["fix", NAME, "--config", "page.yaml", *mask]):
        assert cli(*arguments, "-o", "again.png").status == 0
        assert np.array_equal(np.rint(255 * load("again.png")), saved)


def test_work_stops_when_a_later_question_has_come(session, monkeypatch):
    later = threading.Thread(target=session.preview, args=(Question(Choices()),))

    def interrupt(done, stage):
        if not later.ident:
            later.start()
            later.join(0.1)

    monkeypatch.setattr(session, "progress", interrupt)
    with pytest.raises(Stale):
        session.preview(Question(Choices(denoise=Switch(True))))
    later.join()
