"""`imrestore view`."""

import threading
import webbrowser
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from imrestore.cli.console import complain, say
from imrestore.cli.view.server import serving
from imrestore.cli.view.session import Session
from imrestore.errors import ConfigError, RestoreError, collected_warnings
from imrestore.run import stopping
from imrestore.run.folders import is_folder


def run(command: str, options: dict[str, Any]) -> int:
    if (name := options["source"]) == "-" or is_folder(name):
        raise ConfigError(f"{name}: view opens one file; name it")
    with collected_warnings(lambda message: complain("warning", f"{name}: {message}")):
        try:
            session = Session(Path(name), options["force"])
        except RestoreError as error:
            raise RestoreError(f"{name}: {error}") from None
    server, address = serving(session, options["port"] or 0)
    print(address, flush=True)
    say("Press Ctrl-C to stop.")
    if not options["no_browser"]:  # a browser in the terminal would never return
        threading.Thread(target=partial(webbrowser.open, address), daemon=True).start()
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()
    lost = session.abandon_saves()
    say("interrupted, so the save is lost; no file has changed" if lost else "stopped")
    status = stopping.STATUS if lost else 0
    if stopping.signalled.is_set():  # Python's own exit could crash a thread that is still at work
        stopping.exit_now(status)
    return status
