"""A folder under review: the cards of its sheet, and what the page may do to their pictures."""

import os
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct, ValidationError, convert, field

from imrestore.cli.view import listing
from imrestore.cli.view.choices import Choices, Switch
from imrestore.cli.view.display import Display
from imrestore.cli.view.listing import KEPT, Checked, Entry, Listing, Stamp
from imrestore.cli.view.running import Run
from imrestore.cli.view.saving import Backup, Saver, refuse_losses
from imrestore.cli.view.session import SERVED_BY, Answer, Question, Session, saving
from imrestore.cli.view.thumbnails import thumbnail
from imrestore.errors import RestoreError, collected_warnings, reworded
from imrestore.io import formats
from imrestore.run import failures, naming, overwriting, records, series
from imrestore.run.job import Outcome, guarded
from imrestore.run.request import Job, Request
from imrestore.run.stages import FIX

LONGEST_TEXT = 500  # characters from a record
MOST_NAMED = 20  # warnings, or files that are left out for one reason
BACKUPS = 20
PLAIN_FIX = Choices(fix=Switch(on=True))


class Order(Struct, frozen=True):
    """Settings to apply, and the ids of the pictures."""

    choices: Choices
    ids: list[str]
    slices: bool = False


class Folder:
    """The page names a picture only by its id, so it reaches only the files that are listed."""

    def __init__(self, listed: Listing, force: bool = False) -> None:
        self._root = listed.root
        self._force = force
        self._lock = threading.RLock()  # for the entries, and for starting a change
        self._opening = threading.Lock()  # large files are read one at a time
        self._unpainted: set[str] = set()
        self._savers: dict[Path, Saver] = {}  # by their output
        self._failures: dict[str, str] = {}  # of the latest run, by id
        self._backups: dict[Path, tuple[Backup, str | None]] = {}  # with the checksum of the copy
        self._changed: list[str] = []  # the ids that the latest run has been through
        self._refused = 0  # pictures that it could not take
        self.run: Run | None = None
        self._opened = lru_cache(1)(self._open)
        self._read = lru_cache(1)(_read)
        self._take(listed)
        self._is_fresh = True  # so the first sheet need not list it again
        if not self._entries:
            raise RestoreError("no pictures were found in this folder; check the path")

    def _take(self, listed: Listing) -> None:
        self._listing = listed
        self._entries = {entry.id: entry for entry in self._listing.entries}
        self._namesakes: dict[Path, list[Path]] | None = None

    def sheet(self) -> dict[str, Any]:
        """Returns all the cards, from the folder as it is now."""
        with self._lock:
            if not self._is_fresh:
                self._take(listing.listed(self._root))
            self._is_fresh = False
            left_out = [
                [reason, len(paths), [self._short(str(path)) for path in paths[:MOST_NAMED]]]
                for reason, paths in self._listing.left_out.items()
            ]
            cards = [self._card(entry) for entry in self._entries.values()]
        cards.sort(key=lambda card: listing.STATES.index(card["state"]))
        return {
            "name": self._root.name,
            "states": listing.STATES,
            "cards": cards,
            "left_out": left_out,
            "failures": [f"{f.input}: {f.error}"[:LONGEST_TEXT] for f in failures.read(self._root)],
        }

    def _short(self, text: str) -> str:
        """Paths are told from the folder on."""
        return text.replace(f"{self._root}{os.sep}", "")

    def _card(self, entry: Entry) -> dict[str, Any]:
        """What can be told without opening the picture."""
        failure = self._failures.get(entry.id, "")
        return {
            "id": entry.id,
            "name": self._short(str(entry.path)),
            "state": "failed" if failure else entry.state,
            "summary": "" if failure else entry.summary[:LONGEST_TEXT],
            "failure": self._short(failure),
            "has_result": bool(entry.result),
        }

    def _entry(self, id: str) -> Entry:
        """Returns an entry as the disk has it now, since any program may have written there."""
        with self._lock:
            if id not in self._entries:
                raise RestoreError("this picture is no longer listed; load the page again")
            entry = self._entries[id]
            result = entry.result or self._usual_output(entry.path)
            if entry.result or (os.path.lexists(result) and not result.is_symlink()):
                now = listing.entry_for(result)
                if not now.record:
                    now = Entry(entry.original, result, damage=now.damage)
                if entry.result or now.original == entry.original:
                    entry = self._entries[id] = replace(now, id=id)
            return entry

    def _usual_output(self, original: Path) -> Path:
        """The name that `fix` would give, which depends on the other files of the same stem."""
        if self._namesakes is None:
            self._namesakes = defaultdict(list)
            for path in sorted(self._listing.pictures):
                self._namesakes[_without_suffix(path)].append(path)
        found = [
            (str(path), Path(path.name)) for path in self._namesakes[_without_suffix(original)]
        ]
        failed: dict[str, str] = {}
        for job in naming.jobs_for(found, True, naming.Places(), _plain_request(), failed):
            if job.input == original:
                return job.output
        raise RestoreError(failed[str(original)])

    def _checked(self, entry: Entry) -> Checked:
        return listing.checked(entry, self._listing.pictures)

    def card(self, id: str) -> dict[str, Any]:
        """Returns a card with all that takes reading its files: the thumbnail, and remarks."""
        entry = self._entry(id)
        details: dict[str, Any] = {"remarks": [], "can_change": False}
        outcome = Outcome(Job(id, entry.path, entry.path))
        with guarded(outcome):
            coming = thumbnail(entry.path)
            checked = self._checked(entry)
            details["remarks"] = [
                *entry.told.warnings[:MOST_NAMED],
                *filter(None, [checked.remark]),
            ]
            if entry.record and listing.checksum(entry.path) != entry.record.output.checksum:
                details["remarks"].append("It has been edited since.")
            details["can_change"] = checked.replaceable
            details["can_undo"] = self._can_undo(entry)
            details["thumbnail"] = coming.result()
        card = self._card(entry) | details
        if outcome.error:
            card |= {"state": "failed", "failure": self._short(outcome.error)}
        return card

    def _session(self, entry: Entry) -> tuple[Session, Display | None]:
        """Returns the picture to open, and the result to show beside it, if there are both."""
        original = self._checked(entry).original
        path = original or entry.path
        with self._opening, collected_warnings():
            session = self._opened(path, listing.stamp(path))
            has_both = original and entry.result
            result = self._read(entry.path, listing.stamp(entry.path)) if has_both else None
        return session, result

    def _open(self, path: Path, stamp: Stamp) -> Session:
        return Session(path)

    def picture(self, id: str) -> dict[str, Any]:
        entry = self._entry(id)
        session, result = self._session(entry)
        return session.picture(result) | {"compares": bool(result), "fix": _start_of(entry)}

    def stored(self, id: str, question: Question) -> Answer:
        session, result = self._session(self._entry(id))
        return session.stored(question, result)

    def preview(self, id: str, question: Question) -> Answer:
        with self._editing(id) as session:
            return session.preview(question)

    def save(self, id: str, question: Question) -> dict[str, Any]:
        with self._editing(id) as session:
            saved = session.save(question)
        self._failures.pop(id, None)
        return saved | {"output": self._short(saved["output"])}

    @contextmanager
    def _editing(self, id: str) -> Iterator[Session]:
        with reworded(self._short):
            entry = self._entry(id)
            saver = self._saver(entry)
            session, _ = self._session(entry)
            session.saver = saver
            yield session

    def _saver(self, entry: Entry) -> Saver:
        """Raises unless the entry's original may make a new result."""
        checked = self._checked(entry)
        if not (checked.original and checked.replaceable):
            raise RestoreError(checked.remark)
        output = entry.result or self._usual_output(checked.original)
        if not entry.result and os.path.lexists(output):
            raise RestoreError(f"{output} is in the way, and is not its result; rename that file")
        with self._lock:
            saver = self._savers.get(output)
            if not saver or saver.original != checked.original:
                saver = Saver(checked.original, self._force, output, self._unpainted)
                self._savers[output] = saver
            return saver

    def keep(self, id: str) -> dict[str, Any]:
        """Puts a copy of the original in the result's place, or takes that back."""
        with reworded(self._short), saving():
            entry = self._entry(id)
            if not entry.result:
                raise RestoreError("it has not been restored, so there is only the original")
            if self._can_undo(entry):
                backup, _ = self._backups[entry.result]
                backup.put_back()
            else:
                self._keep_original(entry.result, self._saver(entry))
        self._failures.pop(id, None)
        return self.card(id)

    def _keep_original(self, result: Path, saver: Saver) -> None:
        listing.stamp(result)
        backup = Backup(result) if result.is_file() else None
        saver.keep_original()
        with self._lock:
            self._backups.pop(result, None)
            if backup:
                self._backups[result] = backup, records.checksum(result)
            for old in list(self._backups)[:-BACKUPS]:
                del self._backups[old]

    def _can_undo(self, entry: Entry) -> bool:
        if entry.told.summary != KEPT.summary or entry.path not in self._backups:
            return False
        return listing.checksum(entry.path) == self._backups[entry.path][1]

    def restore(self, order: Order) -> dict[str, Any]:
        """Starts a run. A picture that it may not write for fails, and the others go on."""
        if order.choices.has_mask:
            raise RestoreError("paint belongs to one picture; clear it, or switch its step off")
        request = order.choices.request(order.slices)
        by_hand = order.choices.steps != PLAIN_FIX.steps
        with self._lock:
            if self.run and self.run.active:
                raise RestoreError("a run is under way; wait for it, or stop it")
            self._changed = []
            self._refused = 0
            self._failures = {}
            ids: dict[Path, str] = {}  # by output
            jobs = []
            for id in dict.fromkeys(order.ids):
                try:
                    job = self._saver(self._entry(id)).job(request)
                    refuse_losses(job)
                except (RestoreError, OSError) as error:
                    self._refuse(id, str(error))
                    continue
                ids[job.output] = id
                jobs.append(replace(job, saved_from_view=by_hand))
            for job, clash in overwriting.clashes([replace(job, force=False) for job in jobs]):
                self._refuse(ids[job.output], clash)
            refused = set(self._changed)
            with collected_warnings():
                jobs = series.joined([j for j in jobs if ids[j.output] not in refused], request)
            self.run = Run(request, jobs, lambda outcome: self._finished(outcome, ids))
        return self.progress(0)

    def _refuse(self, id: str, reason: str) -> None:
        self._failures[id] = reason
        self._changed.append(id)
        self._refused += 1

    def _finished(self, outcome: Outcome, ids: dict[Path, str]) -> None:
        for job in outcome.job.members:
            id = ids[job.output]
            if outcome.error:
                self._failures[id] = outcome.error
            else:
                self._failures.pop(id, None)
                record = records.read_if_sound(job.output)
                if record and record.output.checksum:
                    self._unpainted.add(record.output.checksum)
            self._changed.append(id)

    def progress(self, since: int) -> dict[str, Any]:
        """Returns how the latest run goes, with the cards that it has changed after the first
        `since`.
        """
        if not self.run:
            return {}
        state = self.run.state()  # before the cards, so that an ended run has told them all
        ids = self._changed[since:]
        cards = [self._card(self._entry(id)) for id in ids if id in self._entries]
        refused = {name: state[name] + self._refused for name in ("total", "failed")}
        return state | refused | {"cards": cards, "since": since + len(ids)}

    def stop(self) -> dict[str, Any]:
        if self.run:
            self.run.stop()
        return {}


@lru_cache(1)
def _plain_request() -> Request:
    return PLAIN_FIX.request(slices=False)


def _without_suffix(path: Path) -> Path:
    return path.parent / formats.split_name(path)[0]


def _read(path: Path, stamp: Stamp) -> Display:
    return Display(path)


class _Model(Struct):
    strength: Annotated[float, Meta(ge=0.1, le=10)] = 1.0


class _Config(Struct):
    """All that is taken from a record's config, whose other keys could name any file."""

    model: _Model = field(default_factory=_Model)
    options: dict[str, Any] = {}


def _start_of(entry: Entry) -> dict[str, Any]:
    """The controls start from the strength and the --scan of the `fix` that made the result."""
    config = _Config()
    if entry.record and entry.record.command == FIX:
        with suppress(ValidationError):
            config = convert(entry.record.config, _Config)
    return {
        "strength": config.model.strength,
        "scan": config.options.get("scan") is True,
        "steps": [SERVED_BY.get(step.name, step.name) for step in entry.told.steps if step.ran],
    }
