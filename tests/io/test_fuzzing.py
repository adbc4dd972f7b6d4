"""A short seeded run of fuzzing/fuzz.py."""

import random
from contextlib import suppress

import fuzz
import pytest

from imrestore.errors import RestoreError, collected_warnings


@pytest.mark.slow
@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_mutated_input_is_read_or_refused(parser):
    cases = 1000 if parser in ("tables", "blur", "noise") else 60
    counts, faults = fuzz.fuzz(parser, 0, lambda done: done < cases)
    assert not faults and counts["accepted"]


@pytest.mark.parametrize(
    ("run", "data"),
    [
        (fuzz.fuzz_jpeg, b"\xedPhotoshop 3.0\08BIM\4\4\0\0\0\0\0\7\x1c\2"),
        (fuzz.fuzz_description, b'{"shape": [2, 3, 4, 5], "axes": "CZ\xdfX"}'),
        (fuzz.fuzz_description, b'{"shape": [2, 3, 4, 5], "axes": "\xff\xff\xff\xff"}'),
        (fuzz.fuzz_description, next(fuzz.ome_seeds()).replace(b'Pixel="1', b'Pixel="2000000')),
    ],
    ids=["short IPTC", "axis ß", "axes ÿ", "samples"],
)
def test_what_longer_runs_found(run, data):
    for seed in range(8):
        with collected_warnings(), suppress(RestoreError):
            run(data, random.Random(seed))


def test_the_fuzzer_notices_a_fault(monkeypatch):
    monkeypatch.setattr(fuzz, "parse_noise", float)
    assert fuzz.fuzz("noise", 0, lambda done: done < 5)[1]
