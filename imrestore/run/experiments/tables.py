"""An experiment's results as rows, and as a table with the mean and spread over its seeds."""

import math
import re
import statistics
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from imrestore.run.experiments import sources
from imrestore.run.experiments.grid import SEED, Labels, Run, columns, published_for, short_key
from imrestore.run.experiments.measures import ALWAYS, described
from imrestore.run.experiments.running import CONVERGED, LOGGED, STOPPED, Finish
from imrestore.run.experiments.spec import Spec

Results = Sequence[tuple[Run, Finish]]
NONE = "–"
FUSED = (
    "This race was not like for like: it allowed fused, compiled loops, which only some solvers "
    "have. Iterations compare the methods, and seconds their implementations."
)
UNFUSED = "The solvers ran through the same unfused operators."


def rows(spec: Spec, results: Results) -> list[dict[str, Any]]:
    """Builds the rows of results.csv."""
    scores = dict.fromkeys([*ALWAYS, *results[0][0].rules.scores])
    at_levels = dict.fromkeys(["iterations", "seconds", "psnr", *columns(spec, spec.measures)])
    table = []
    for run, finish in results:
        row = run.labels | {column: finish.values.get(column) for column in scores}
        for number, level in enumerate(spec.errors):
            values = _at_level(finish, number)
            row |= {f"{column}_at_{level:g}": values.get(column) for column in at_levels}
        table.append(row | {"status": finish.status, "message": finish.message})
    return table


def _at_level(finish: Finish, number: int) -> dict[str, Any]:
    return (finish.reached[number] if finish.reached else None) or {}


def curve_rows(results: Results) -> tuple[list[str], Iterator[list[Any]]]:
    """Returns the header and the rows of curves.csv."""
    first = results[0][0]
    names = [*LOGGED, *first.rules.curves]
    points = (
        [*run.labels.values(), *point]
        for run, finish in results
        for point in zip(*(finish.curves.get(name, ()) for name in names), strict=True)
    )
    return [*first.labels, *names], points


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int  # the first columns, which hold words
    notes: list[str]


def table_of(spec: Spec, results: Results) -> Table:
    groups = defaultdict[str, list[tuple[Run, Finish]]](list)
    for run, finish in results:
        groups[repr(_without_seed(run.labels))].append((run, finish))
    keys = list(_without_seed(results[0][0].labels))
    short = Counter(map(short_key, keys))
    header = [short_key(key) if short[short_key(key)] == 1 else key for key in keys]
    cells = [[str(group[0][0].labels[key]) for key in keys] for group in groups.values()]

    def add(heading: str, column: list[str]) -> None:
        header.append(heading)
        for row, cell in zip(cells, column, strict=True):
            row.append(cell)

    for number, level, column in _figures(spec, results):
        measure = described(column)
        at = "" if level is None else f" at {level:g}"
        ours, printed = [], []
        for group in groups.values():
            values = (f.values if level is None else _at_level(f, number) for _, f in group)
            ours.append(_summary([each.get(column) for each in values], measure.format))
            figure = published_for(spec, group[0][0].labels, level).get(column)
            printed.append(NONE if figure is None else f"{figure:g}")
        add(measure.heading + at, ours)
        if set(printed) != {NONE}:
            add("published", printed)
    remarks = [_remark(group) for group in groups.values()]
    if any(remarks):
        add("remark", remarks)
    return Table(spec.title, header, cells, len(keys), _notes(spec, results))


def _without_seed(labels: Labels) -> Labels:
    return {key: value for key, value in labels.items() if key != SEED}


def _figures(spec: Spec, results: Results) -> Iterator[tuple[int, float | None, str]]:
    """Yields each column of figures: the number of its level, the level if any, and its measure."""
    at_the_end = not spec.errors or any(
        run.rules.obeys_stop or run.entrant.iterations is not None for run, _ in results
    )
    if at_the_end:
        known = [c for c in ALWAYS if any(f.values.get(c) is not None for _, f in results)]
        if spec.errors:  # whose columns need the room
            known = [column for column in known if column not in ("energy", "ssim")]
        for column in columns(spec, spec.measures or known):
            yield 0, None, column
    for number, level in enumerate(spec.errors):
        for column in columns(spec, spec.measures or ["iterations", "seconds"]):
            yield number, level, column


def _summary(values: list[Any], format: str) -> str:
    """Returns the mean and the standard deviation of those that exist."""
    known = [value for value in values if value is not None]
    if not known:
        return NONE
    mean = sum(known) / len(known)
    if format.endswith("g"):  # so many digits of the mean, and as many places for the spread
        whole = math.floor(math.log10(abs(mean))) + 1 if mean and math.isfinite(mean) else 1
        format = f".{max(int(format[1:-1]) - whole, 0)}f"
    elif format == ".0f" and len(known) > 1:
        format = ".1f"
    if len(known) == 1 or not math.isfinite(mean):
        text = f"{mean:{format}}"
    else:
        text = f"{mean:{format}} ± {statistics.stdev(known):{format}}"
    return text if len(known) == len(values) else f"{text} ({len(known)} of {len(values)})"


def _remark(group: Results) -> str:
    words = Counter[str]()
    for run, finish in group:
        as_asked = run.entrant.iterations is not None or run.request.settings.stop.tol == 0
        if finish.status == STOPPED and not as_asked:
            words["not converged"] += 1
        elif finish.status not in (CONVERGED, STOPPED):
            words[finish.status] += 1
    return ", ".join(
        w if n == len(group) else f"{w} ({n} of {len(group)})" for w, n in words.items()
    )


def _notes(spec: Spec, results: Results) -> list[str]:
    notes = [" ".join(spec.notes.split())] if spec.notes.strip() else []
    stand_ins = {run.image.name: sources.stand_in_for(run.image) for run, _ in results}
    if used := [f"{other} for {name}" for name, other in stand_ins.items() if other]:
        note = f"Stand-ins from scikit-image were used: {', '.join(used)}."
        if spec.published:
            note += " The published figures are for the real pictures, and so will differ."
        notes.append(note)
    if len(seeds := spec.grid.get(SEED, ())) > 1:
        notes.append(f"Cells are the mean ± the standard deviation over {len(seeds)} seeds.")
    if spec.errors:
        measure = described(results[0][0].rules.level_of).heading
        notes.append(f"Levels are of the {measure}, and a dash marks one that was not reached.")
    if len({run.labels["solver"] for run, _ in results}) > 1:
        notes.append(FUSED if any(run.rules.fused for run, _ in results) else UNFUSED)
        if _energies_differ(results):
            notes.append("Some have a model of their own, so their energies cannot be compared.")
        messages = (message for _, finish in results for message in finish.warnings)
        notes += sorted({f"But {m}." for m in messages if m.endswith("like for like")})
    return notes


def _energies_differ(results: Results) -> bool:
    """Returns whether solvers that stand side by side were given different problems."""
    problems = defaultdict[str, set[str]](set)
    for run, _ in results:
        place = [value for key, value in run.labels.items() if key.split(".")[0] != "solver"]
        settings = run.request.settings
        problems[repr(place)].add(repr((settings.model, settings.automatic)))
    return any(len(each) > 1 for each in problems.values())


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    sides = ["---" if number < table.labels else "---:" for number in range(len(table.header))]
    header, *body = ([_in_markdown(cell) for cell in row] for row in (table.header, *table.rows))
    blocks = [f"# {_in_markdown(table.title)}"] if table.title else []
    blocks.append("\n".join(map(line, (header, sides, *body))))
    # At the start of a line, a sign or a number with a dot would begin a list.
    blocks += [re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", _in_markdown(note)) for note in table.notes]
    return "\n\n".join(blocks) + "\n"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _in_markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", _printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def tex(table: Table) -> str:
    """Returns a float for `\\input`, in ASCII. It needs no package, but with graphicx a table
    that is wider than the text is scaled to fit.
    """

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_in_tex, cells)) + r" \\"

    sides = "".join("l" if n < table.labels else "r" for n in range(len(table.header)))
    lines = [r"\begin{table}", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    if table.title:
        lines.append(rf"\caption{{{_in_tex(table.title)}}}")
    lines += [rf"\sbox8{{\begin{{tabular}}{{{sides}}}", r"\hline", line(table.header), r"\hline"]
    lines += [*map(line, table.rows), r"\hline", r"\end{tabular}}", FITTED]
    if table.notes:
        lines.append(rf"\par\smallskip\raggedright {_in_tex(' '.join(table.notes))}")
    return "\n".join([*lines, r"\end{table}", ""])


FITTED = (
    r"\ifdefined\resizebox\ifdim\wd8>\linewidth\sbox8{\resizebox{\linewidth}{!}{\usebox8}}\fi\fi"
    r"\usebox8"
)
IN_TEX = {
    **{c: f"\\{c}" for c in "#$%&_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # which the line break before them would take as its own
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    '"': "''",
    "–": "--",
    "—": "---",
    "’": "'",
    "ß": r"\ss{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "‖": r"$\|$",
    "√": r"$\surd$",
    "°": r"$^\circ$",
    "µ": r"$\mu$",
    "ℓ": r"$\ell$",
    **{c: f"$^{n}$" for n, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{c: f"$_{n}$" for n, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{
        c: f"$\\{unicodedata.name(c).split()[-1].lower().replace('lamda', 'lambda')}$"
        for c in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{
        c: f"$\\{name}$"
        for c, name in zip("ΓΔΛΣ", ("Gamma", "Delta", "Lambda", "Sigma"), strict=True)
    },
}
ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u0327": "c"}


def _in_tex(text: str) -> str:
    def escaped(character: str) -> str:
        if character in IN_TEX or character.isascii():
            return IN_TEX.get(character, character)
        letter, *marks = list(unicodedata.normalize("NFD", character))
        if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in ACCENTS:
            return f"\\{ACCENTS[marks[0]]}{{{letter}}}"
        return f"(U+{ord(character):04X})"

    parts = re.split(r"(?<=-)(?=-)", unicodedata.normalize("NFC", _printable(text)))
    return "{}".join("".join(map(escaped, part)) for part in parts)  # -- is no dash
