"""`imrestore view`."""

import threading
import webbrowser
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from imrestore.cli.console import complain, say
from imrestore.cli.view.folder import Folder
from imrestore.cli.view.server import serving
from imrestore.cli.view.session import Session, abandon_saves
from imrestore.errors import ConfigError, RestoreError, collected_warnings
from imrestore.run import stopping
from imrestore.run.folders import is_folder


def run(command: str, options: dict[str, Any]) -> int:
    name = options["source"]
    if name == "-":
        raise ConfigError("-: view opens a file or a folder; name it")
    with collected_warnings(lambda message: complain("warning", f"{name}: {message}")):
        try:
            kind = Folder if is_folder(name) else Session
            subject: Folder | Session = kind(Path(name), options["force"])
        except RestoreError as error:
            raise RestoreError(f"{name}: {error}") from None
    server, address = serving(subject, options["port"] or 0)
    print(address, flush=True)
    say("Press Ctrl-C to stop.")
    if not options["no_browser"]:  # a browser in the terminal would never return
        threading.Thread(target=partial(webbrowser.open, address), daemon=True).start()
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()
    loss = _loss(subject)
    say(loss or "stopped")
    status = stopping.STATUS if loss else 0
    if stopping.signalled.is_set():  # Python's own exit could crash a thread that is still at work
        stopping.exit_now(status)
    return status


def _loss(subject: Folder | Session) -> str:
    """Takes back any unfinished save, and tells what the interruption has cut short."""
    if abandon_saves():
        return "interrupted, so the save is lost; no file has changed"
    if isinstance(subject, Folder) and subject.run and subject.run.active:
        return "interrupted after {done} of {total}; view it again for the rest".format_map(
            subject.run.state()
        )
    return ""
