"""PBM, PGM and PPM."""

import struct
from pathlib import Path

from specimens import passed_through


def test_a_pgm_keeps_its_maximum(cli):
    Path("in.pgm").write_text("P2\n3 1\n1023\n0 517 1023\n")
    passed_through(cli, "in.pgm", "out.pgm")
    assert Path("out.pgm").read_bytes().endswith(b"1023\n" + struct.pack(">3H", 0, 517, 1023))
