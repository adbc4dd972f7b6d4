"""`imrestore experiment`"""

from functools import partial
from typing import Any

from imrestore.cli.console import Bar, complain, plain, say
from imrestore.errors import ConfigError, collected_warnings
from imrestore.run import configs, stopping
from imrestore.run.experiments import spec
from imrestore.run.experiments.conduct import conduct
from imrestore.run.experiments.running import FAILED
from imrestore.run.experiments.schedule import Progress
from imrestore.run.experiments.tables import Table


def run(command: str, options: dict[str, Any]) -> int:
    name, output, quiet = options["name"], options["output"], options["quiet"]
    if not name:
        _list_built_in()
        return 0
    if not output or output == "-":
        spec.find(name)
        raise ConfigError("an experiment writes several files; give -o FOLDER")
    with Bar(name, quiet) as bar, collected_warnings(partial(complain, "warning")):
        teller = _Teller(name, bar, quiet)
        where = options["jobs"], options["scheduler"]
        try:
            with stopping.if_cut_off(teller.interrupted):
                findings = conduct(
                    name, output, options["images"], *where, options["force"], teller
                )
        except KeyboardInterrupt:
            teller.interrupted()
            return stopping.STATUS
    if not quiet:
        _print(findings.table)
    if failed := sum(row["status"] == FAILED for row in findings.rows):
        complain("error", f"{failed} of {len(findings.rows)} runs failed; results.csv says why")
    return 1 if failed else 0


def _list_built_in() -> None:
    paths = spec.built_in()
    for name, path in paths.items():
        title = configs.read(path, spec.LIMITS).get("title", "")
        print(f"{name:{max(map(len, paths))}}  {title}")


def _print(table: Table) -> None:
    """Prints plain columns, since a table that is fitted to a terminal would lose digits."""
    rows = [list(map(plain, row)) for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if table.title:
        print(plain(table.title))
    for row in rows:
        cells = (
            cell.ljust(width) if number < table.labels else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())
    for note in table.notes:
        print(plain(note))


class _Teller(Progress):
    def __init__(self, name: str, bar: Bar, quiet: bool) -> None:
        self._name, self._bar, self._quiet = name, bar, quiet
        self._done = self._total = 0

    def begin(self, total: int, done: int) -> None:
        self._total, self._done = total, done
        self._bar.count(self._name, total)
        if done:
            self.announce(f"{done} of {total} runs are already done")

    def advance(self, done: int, stage: str) -> None:
        self._done = done
        self._bar.show(done, stage)

    def announce(self, message: str) -> None:
        if not self._quiet:
            say(message)

    def interrupted(self) -> None:
        say(f"stopped after {self._done} of {self._total} runs; the same command goes on from here")
