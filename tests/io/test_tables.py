"""Text tables that could be misread are refused."""

import pytest

from imrestore.config import Limits
from imrestore.errors import RestoreError
from imrestore.io.tables import read_table


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x9660\n0\n60", "save it as UTF-8"),  # Windows' dash, which would pass for a heading
        (b"index,angle\n1,10\n2,20\nTotal,30", "line 4 sums up"),
    ],
)
def test_no_row_is_silently_lost_or_gained(content, words, tmp_path):
    (tmp_path / "angles.csv").write_bytes(content)
    with pytest.raises(RestoreError, match=words):
        read_table(tmp_path / "angles.csv", Limits(), "angle")
