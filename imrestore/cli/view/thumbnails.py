"""The small pictures of a folder's sheet. Each is made once, and only two at a time."""

import base64
import io
import traceback
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from imrestore.cli.view.display import Display
from imrestore.cli.view.listing import Stamp, stamp
from imrestore.errors import RestoreError, collected_warnings
from imrestore.io.base.library_messages import warnings_suppressed

SIDE = 400  # pixels
_workers = ThreadPoolExecutor(2)  # a raw file may take a gigabyte to read


def thumbnail(path: Path) -> Future[str]:
    """Starts on a JPEG as a data URL, unless the file has one already."""
    return _started(path, stamp(path))


def start_early(paths: Iterable[Path]) -> None:
    """Decodes JPEGs while the program is still loading. Other formats would wait for it."""
    for path in paths:
        if path.suffix.lower() in (".jpg", ".jpeg"):
            with suppress(RestoreError):
                _started(path, stamp(path))


@lru_cache(2000)
def _started(path: Path, stamp: Stamp) -> Future[str]:
    return _workers.submit(_made, path)


def _made(path: Path) -> str:
    image = _reduced_jpeg(path) or _reduced(path)
    image.thumbnail((SIDE, SIDE))
    file = io.BytesIO()
    image.save(file, "JPEG", quality=85, icc_profile=image.info.get("icc_profile"))
    return f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"


def _reduced(path: Path) -> Image.Image:
    try:
        with collected_warnings(), np.errstate(all="ignore"):
            return Display(path).reduced(SIDE)
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # or the cache would keep their pixels
        raise


def _reduced_jpeg(path: Path) -> Image.Image | None:
    """A JPEG can be decoded at an eighth of its size, in a fraction of the time. Any other file
    gives None, and so does a damaged one, for which our own reader has the message.
    """
    with suppress(Exception), warnings_suppressed(), Image.open(path, formats=["JPEG"]) as image:
        if image.mode in ("RGB", "L"):
            image.draft(None, (SIDE // 2, SIDE // 2))
            return ImageOps.exif_transpose(image)
    return None
