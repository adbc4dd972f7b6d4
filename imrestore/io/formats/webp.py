"""WebP, which is written without loss unless a quality is given."""

from collections.abc import Mapping
from typing import Any

from imrestore.io.base.ordinary import Ordinary


class Webp(Ordinary):
    name = "WebP"
    holds = ("alpha", "icc", "exif", "xmp")
    longest_side = 16383
    takes_quality = True
    saving: Mapping[str, Any] = {"lossless": True, "exact": True, "method": 2}
