"""The commands that turn each input into an output image."""

import os
import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from imrestore.cli import review, summary
from imrestore.cli.arguments import flag_for, request_from
from imrestore.cli.console import Bar, complain, print_json, say
from imrestore.config import FILE_KEYS
from imrestore.errors import ConfigError, RestoreError, collected_warnings
from imrestore.run import dispatch, failures, stopping
from imrestore.run.batch import DONE, Batch, plan_batch
from imrestore.run.configs.validate import naming
from imrestore.run.failures import Failure
from imrestore.run.folders import is_folder
from imrestore.run.job import Listener, Outcome
from imrestore.run.naming import Places
from imrestore.run.request import PIPE, Job, Request
from imrestore.run.stages import FIX
from imrestore.wording import counted


def run(command: str, options: dict[str, Any]) -> int:
    quiet = options["quiet"]
    with Bar(command, quiet) as bar, collected_warnings(partial(complain, "warning")):
        request = request_from(command, options)
        _check_steps(request, options)
        batch = _batch(request, options)
        for reason, names in () if quiet else batch.skipped.items():
            _say_all(summary.of_skipped(reason, names))
        teller = _Teller(request, batch, bar, options)
        where = options["jobs"], options["scheduler"]
        outcomes = dispatch.outcomes(request, batch.jobs, teller, *where, None if quiet else say)
        try:
            with stopping.if_cut_off(teller.interrupted), closing(outcomes):
                for outcome in outcomes:
                    teller.finished(outcome)
        except KeyboardInterrupt:
            teller.interrupted()
            return stopping.STATUS
        except RestoreError as error:
            teller.abandoned(error)
            raise
    return teller.conclude()


def _say_all(lines: Iterable[str]) -> None:
    for line in lines:
        say(line)


def _check_steps(request: Request, options: dict[str, Any]) -> None:
    """Settings that no input could satisfy are refused once, before any work."""
    with collected_warnings(), ExitStack() as names:  # each job repeats the warnings
        for keyword in FILE_KEYS:
            key = f"degradation.{keyword}"
            names.enter_context(naming(key, flag_for(keyword) if options.get(keyword) else key))
        first, *_ = [stage.step() for stage in request.stages]
    if request.simulate or request.command == "degrade":
        first.check_degradable()


def _batch(request: Request, options: dict[str, Any]) -> Batch:
    given = {field.name: options[field.name] for field in fields(Places) if field.name in options}
    batch = plan_batch(options["inputs"], Places(**given), request)
    *others, last = options["inputs"]
    if len(others) == 1 and last != str(PIPE) and not (options["output"] or os.path.lexists(last)):
        complain("warning", f"{last} is taken as a second input; if it is the output, give -o")
    for job in batch.jobs[:1]:
        _check_pipes(job, options["json"])
    return batch


def _check_pipes(job: Job, as_json: bool) -> None:
    if job.output == PIPE and as_json:
        raise ConfigError("--json and the image cannot share standard output; give -o FILE")
    if job.output == PIPE and sys.stdout.isatty():
        raise ConfigError("the image would go to the terminal; give -o FILE, or redirect it")
    if job.input == PIPE and sys.stdin.isatty():
        raise ConfigError("- reads an image from standard input; pipe one in, or name a file")


class _Teller(Listener):
    """Tells the user how a batch goes."""

    def __init__(self, request: Request, batch: Batch, bar: Bar, options: dict[str, Any]) -> None:
        self._request = request
        self._batch = batch
        self._bar = bar
        self._options = options
        self._json = options["json"]
        self._quiet = options["quiet"]
        # Then advice and repeated warnings wait for the end, where each is given once.
        self._reviews = request.command == FIX and _is_for_several(batch, options["inputs"])
        self._done: dict[Job, Outcome] = {}
        self._warned = defaultdict[str, list[Job]](list)  # by message
        count = len(batch.jobs)
        bar.count(batch.jobs[0].name if count == 1 else counted(count, "image"), count)
        for name, error in batch.failed.items():
            self._failed(name, error)

    def progress(self, done: float, stage: str) -> None:
        self._bar.show(len(self._done) + done, stage)

    def warning(self, job: Job, message: str) -> None:
        jobs = self._warned[message]
        if job not in jobs:
            jobs.append(job)
            if len(jobs) == 1 or not self._reviews:
                complain("warning", f"{job.name}: {message}")

    def finished(self, outcome: Outcome) -> None:
        job = outcome.job
        self._done[job] = outcome
        self._bar.show(len(self._done))
        for message in outcome.warnings:
            self.warning(job, message)
        if outcome.error:
            self._failed(job.name, outcome.error)
            return
        if not self._quiet:
            _say_all(summary.of_outcome(outcome, self._request))
            if self._request.command == FIX and not self._reviews:
                for advice in outcome.facts["advice"]:
                    _say_all(summary.paragraph(advice))
        for each in job.members if self._json else ():
            print_json({"input": each.name, "output": str(each.output), **outcome.facts})

    def _failed(self, name: str, error: str) -> None:
        complain("error", f"{name}: {error}")
        if self._json:
            print_json({"input": name, "error": error})

    def abandoned(self, error: RestoreError) -> None:
        """One line tells a person, but a script looks for each input."""
        self._repeated_warnings()
        for job in self._batch.jobs if self._json and not isinstance(error, ConfigError) else ():
            if job not in self._done:
                print_json({"input": job.name, "error": str(error)})

    def interrupted(self) -> None:
        self._repeated_warnings()
        done, total = len(self._done), len(self._batch.jobs)
        advice = f" after {done} of {total}; add --skip-existing to resume"
        say(f"interrupted{advice}" if total > 1 else "interrupted")

    def _repeated_warnings(self) -> None:
        for message, (_, *others) in self._warned.items() if self._reviews else ():
            if others:
                complain("warning", f"also for {counted(len(others), 'picture')}: {message}")
                _say_all(summary.of_names([job.name for job in others]))

    def conclude(self) -> int:
        """Sums a batch up, and returns the exit status."""
        batch, outcomes = self._batch, self._done.values()
        done = [outcome for outcome in outcomes if not outcome.error]
        failed = [*batch.failed, *(outcome.job.name for outcome in outcomes if outcome.error)]
        skipped = sum(map(len, batch.skipped.values()))
        self._repeated_warnings()
        # `view` reads the records.
        can_view = bool(done or DONE in batch.skipped) and not self._options["no_log"]
        if self._reviews and can_view and self._options["output"]:
            self._note_failures(Path(self._options["output"]))
        if self._reviews and not self._quiet:
            self._review(done, failed, skipped, can_view)
        elif self._reviews and failed:
            say(review.counts(done, len(failed), skipped))
        elif (len(done) + len(failed) > 1 or skipped) and (failed or not self._quiet):
            say(f"{len(done)} done, {skipped} skipped, {len(failed)} failed")
        if outcomes and all(outcome.misconfigured for outcome in outcomes):
            return 2
        return 1 if failed else 0

    def _note_failures(self, folder: Path) -> None:
        failed = [Failure(Path(name).name, error) for name, error in self._batch.failed.items()]
        for job, outcome in self._done.items():
            if outcome.error:
                output = os.path.relpath(job.output, folder)
                failed.append(Failure(job.input.name, outcome.error, output))
        failures.write(folder, failed)

    def _review(self, done: list[Outcome], failed: list[str], skipped: int, can_view: bool) -> None:
        say("")
        _say_all(review.details(done, failed))
        say(review.counts(done, len(failed), skipped))
        if can_view:
            _say_all(review.view_commands(self._options["inputs"], self._options["output"]))


def _is_for_several(batch: Batch, inputs: list[str]) -> bool:
    """Whether a folder or several files were named, other than as the parts of one volume."""
    if len(batch.jobs) == 1 and batch.jobs[0].parts and not batch.jobs[0].slices:
        return False
    return len(inputs) > 1 or is_folder(inputs[0])
