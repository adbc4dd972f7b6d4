"""Serves the page to this machine alone, under an address that cannot be guessed."""

import secrets
from collections.abc import Callable
from pathlib import Path
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import bottle
import msgspec

from imrestore.cli.view.session import Question, Session, Stale
from imrestore.errors import RestoreError, internal

HOST = "127.0.0.1"
PAGE = Path(__file__).with_name("page")
FILES = {"": "index.html", "page.css": "page.css", "page.js": "page.js", "stage.js": "stage.js"}
LONGEST = 4 << 20  # bytes of a question, which are mostly strokes of the brush
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser hangs up on an answer that it no longer wants."""


class _Quiet(WSGIRequestHandler):
    timeout, disable_nagle_algorithm = 30, True

    def log_message(self, *arguments: Any) -> None:
        """The log would hold the token."""


def serving(session: Session, port: int) -> tuple[WSGIServer, str]:
    """Returns a server that is listening, and the page's address."""
    app, token = bottle.Bottle(), secrets.token_urlsafe(24)
    try:
        server = make_server(HOST, port, app, _Server, _Quiet)
    except OSError as error:
        raise RestoreError(f"port {port}: {error.strerror}; give another, or no --port") from None
    hosts = {f"{name}:{server.server_port}" for name in (HOST, "localhost")}

    @app.hook("before_request")
    def refuse_strangers() -> None:
        host, origin = (bottle.request.environ.get(f"HTTP_{key}") for key in ("HOST", "ORIGIN"))
        given = bottle.request.path.split("/")[1].encode("utf-8", "replace")
        known = host in hosts and origin in (None, f"http://{host}")
        if not (known and secrets.compare_digest(given, token.encode())):
            raise bottle.HTTPResponse("Open the address that imrestore view printed.", 403)

    @app.hook("after_request")
    def confine() -> None:
        bottle.response.headers.update(HEADERS)

    def preview(question: Question) -> bytes:
        facts, pixels = session.preview(question)
        bottle.response.content_type = "application/octet-stream"
        return msgspec.json.encode(facts) + b"\n" + pixels

    for name, file in FILES.items():
        app.get(f"/{token}/{name}")(lambda file=file: bottle.static_file(file, str(PAGE)))
    app.get(f"/{token}/picture")(lambda: session.picture())
    app.get(f"/{token}/status")(lambda: {"status": session.status})
    app.post(f"/{token}/findings")(_answering(lambda question: session.findings(question.plane)))
    app.post(f"/{token}/preview")(_answering(preview))
    app.post(f"/{token}/save")(_answering(session.save))
    return server, f"http://{HOST}:{server.server_port}/{token}/"


def _answering(answer: Callable[[Question], Any]) -> Callable[[], Any]:
    def respond() -> Any:
        try:
            if not 0 < bottle.request.content_length <= LONGEST:
                raise RestoreError("the question is empty or too long; clear the brush")
            return answer(msgspec.json.decode(bottle.request.body.read(), type=Question))
        except Stale:
            status, message = 409, "a later question has come"
        except (RestoreError, msgspec.MsgspecError) as error:
            status, message = 400, str(error)
        except Exception as error:
            status, message = 500, internal(error)
        bottle.response.status = status
        return {"error": message}

    return respond
