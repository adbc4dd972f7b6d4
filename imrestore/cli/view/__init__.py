"""`imrestore view`."""

import threading
import webbrowser
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imrestore.cli import GRACE
from imrestore.cli.console import complain, say
from imrestore.cli.view import listing, thumbnails
from imrestore.errors import ConfigError, RestoreError, collected_warnings
from imrestore.run import stopping
from imrestore.run.folders import is_folder

if TYPE_CHECKING:
    from imrestore.cli.view.folder import Folder
    from imrestore.cli.view.session import Session

FIRST_SCREEN = 20  # cards


def run(command: str, options: dict[str, Any]) -> int:
    name = options["source"]
    if name == "-":
        raise ConfigError("-: view opens a file or a folder; name it")
    with collected_warnings(lambda message: complain("warning", f"{name}: {message}")):
        try:
            subject = _opened(Path(name), options["force"])
        except RestoreError as error:
            raise RestoreError(f"{name}: {error}") from None
    from imrestore.cli.view.server import serving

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


def _opened(path: Path, force: bool) -> "Folder | Session":
    """The steps take a third of a second to import, in which the first thumbnails are made."""
    if not is_folder(path):
        from imrestore.cli.view.session import Session

        return Session(path, force)
    listed = listing.listed(path)
    thumbnails.start_early(entry.path for entry in listed.entries[:FIRST_SCREEN])
    from imrestore.cli.view.folder import Folder

    return Folder(listed, force)


def _loss(subject: "Folder | Session") -> str:
    """Takes back any unfinished save, and tells what the interruption has cut short."""
    from imrestore.cli.view.session import abandon_saves

    loss = "interrupted, so the save is lost; no file has changed" if abandon_saves() else ""
    if run := getattr(subject, "run", None):
        if run.active:
            loss = "interrupted after {done} of {total}; view it again for the rest"
        run.stop(patience=0.7 * GRACE)
        return loss.format(**run.state())
    return loss
