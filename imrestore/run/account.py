"""The account of one picture's run: a verdict, a plain summary, and any advice."""

from collections.abc import Sequence
from typing import NamedTuple

from imrestore.run.findings import REMOVED, Deed, Findings
from imrestore.run.result import StepReport
from imrestore.wording import listed

IMPROVED, LEFT_ALONE, DOUBTFUL = VERDICTS = ("improved", "left alone", "doubtful")


class Account(NamedTuple):
    verdict: str
    summary: str
    advice: list[str]


def account_of(
    findings: Sequence[Findings],
    reports: Sequence[StepReport] | None = None,
    warned: bool = False,
) -> Account:
    """`findings` are those of each stage and frame. With no `reports`, nothing has run yet, and
    the account is of what is planned.
    """
    deeds = _deeds(findings, reports)
    remarks = list(dict.fromkeys(remark for each in findings for remark in each.remarks))
    has_doubts = any(remark.is_doubt for remark in remarks)
    changed = bool(deeds) or any(report.ran for report in reports or ())
    if changed:
        opening = _sentence(deeds) if deeds else "Made only slight corrections."
    else:
        opening = "Left as it is." if has_doubts or warned else "Found nothing to mend."
    verdict = IMPROVED if changed else LEFT_ALONE
    return Account(
        DOUBTFUL if has_doubts or warned else verdict,
        " ".join([opening, *(remark.text for remark in remarks if remark.text)]),
        list(dict.fromkeys(remark.advice for remark in remarks if remark.advice)),
    )


def _deeds(findings: Sequence[Findings], reports: Sequence[StepReport] | None) -> list[Deed]:
    """What was done, in order. The first frame that a step worked on speaks for all."""
    by_step: dict[str, list[Deed]] = {}
    for each in findings:
        for deed in each.deeds:
            by_step.setdefault(deed.step, [d for d in each.deeds if d.step == deed.step])
    if reports is None:
        return [deed for deeds in by_step.values() for deed in deeds]
    done = []
    for report in reports:
        if report.ran:
            done += by_step.get(report.name, [])
        if report.repairs:
            done.append(Deed(report.name, REMOVED, report.repairs))
    return list(dict.fromkeys(done))


def _sentence(deeds: Sequence[Deed]) -> str:
    things: dict[str, list[str]] = {deed.verb: [] for deed in deeds}
    for deed in deeds:
        if deed.thing and deed.thing not in things[deed.verb]:
            things[deed.verb].append(deed.thing)
    *others, last = (f"{verb} {listed(own)}" if own else verb for verb, own in things.items())
    text = f"{', '.join(others)}, and {last}" if others else last
    return f"{text[0].upper()}{text[1:]}."
