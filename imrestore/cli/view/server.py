"""Serves the page to this machine alone, under an address that cannot be guessed."""

import json
import secrets
from collections.abc import Callable
from pathlib import Path
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import bottle
import msgspec

from imrestore.cli.view.choices import SWITCHES
from imrestore.cli.view.folder import Folder, Order
from imrestore.cli.view.session import Question, Session, Stale
from imrestore.errors import RestoreError, internal

HOST = "127.0.0.1"
PAGE = Path(__file__).with_name("page")
FILES = {"": "index.html"} | {path.name: path.name for path in PAGE.iterdir()}
LONGEST = 4 << 20  # bytes of a question, which are mostly strokes of the brush
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
Routes = dict[str, Callable[..., Any]]  # by the method and the path


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 32  # a browser tries again only after a second

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser hangs up on an answer that it no longer wants."""


class _Quiet(WSGIRequestHandler):
    timeout = 30
    disable_nagle_algorithm = True

    def log_message(self, *arguments: Any) -> None:
        """The log would hold the token."""


def serving(subject: Session | Folder, port: int) -> tuple[WSGIServer, str]:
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

    for name, file in FILES.items():
        app.get(f"/{token}/{name}")(lambda file=file: bottle.static_file(file, str(PAGE)))
    routes = _of_folder(subject) if isinstance(subject, Folder) else _of_picture(subject)
    routes["GET status"] = lambda: {"status": Session.status}
    for route, answer in routes.items():
        method, name = route.split()
        app.route(f"/{token}/{name}", method)(_answering(answer))
    return server, f"http://{HOST}:{server.server_port}/{token}/"


def _of_picture(session: Session) -> Routes:
    return {
        "GET start": lambda: {"switches": SWITCHES, "name": session.path.name},
        "GET picture": session.picture,
        "POST stored": lambda: session.stored(_body(Question)),
        "POST preview": lambda: session.preview(_body(Question)),
        "POST save": lambda: session.save(_body(Question)),
    }


def _of_folder(folder: Folder) -> Routes:
    return {
        "GET start": lambda: {"switches": SWITCHES, "is_folder": True},
        "GET sheet": folder.sheet,
        "GET <id>/card": folder.card,
        "GET <id>/picture": folder.picture,
        "POST <id>/stored": lambda id: folder.stored(id, _body(Question)),
        "POST <id>/preview": lambda id: folder.preview(id, _body(Question)),
        "POST <id>/save": lambda id: folder.save(id, _body(Question)),
        "POST <id>/keep": folder.keep,
        "POST restore": lambda: folder.restore(_body(Order)),
        "GET progress/<since:int>": folder.progress,
        "POST stop": folder.stop,
    }


def _body(type: type) -> Any:
    if not 0 < bottle.request.content_length <= LONGEST:
        raise RestoreError("the question is empty or too long; clear the brush")
    return msgspec.json.decode(bottle.request.body.read(), type=type)


def _answering(answer: Callable[..., Any]) -> Callable[..., Any]:
    """An answer is a line of JSON, and then any pixels. Python's own JSON can hold a file's name
    that is not valid Unicode.
    """

    def respond(**parts: Any) -> Any:
        try:
            answered = answer(**parts)
            facts, pixels = answered if isinstance(answered, tuple) else (answered, b"")
            bottle.response.content_type = "application/octet-stream"
            return json.dumps(facts).encode() + b"\n" + pixels
        except Stale:
            status, message = 409, "a later question has come"
        except (RestoreError, msgspec.MsgspecError) as error:
            status, message = 400, str(error)
        except OSError as error:
            status, message = 400, f"{error.strerror or error}; check the files and the disk"
        except Exception as error:
            status, message = 500, internal(error)
        bottle.response.status = status
        return {"error": message}

    return respond
