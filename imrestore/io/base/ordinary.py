"""Formats that need no special care, through imageio: one still picture of 8-bit samples."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import imageio.v3 as iio
import numpy as np
from imageio.core.request import InitializationError
from PIL import Image

from imrestore.io.base.format import Format, Source
from imrestore.io.base.library_messages import reference_counted
from imrestore.io.base.pillow import described, saving_options
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.picture import Picture, check_pixels, check_still


@reference_counted
@contextmanager
def _unlimited() -> Iterator[None]:
    """Lifts Pillow's limit on pixels, which is lower than ours."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit


class Ordinary(Format):
    types = ("uint8",)
    saving: Mapping[str, Any] = {}  # options of Pillow's encoder

    def read(self, source: Source) -> Picture:
        with _unlimited(), _opened(source.file) as file:
            frames, rows, columns = file.properties(index=...).shape[:3]
            check_pixels((rows, columns), source.max_pixels)
            check_still(frames)
            # Damaged EXIF raises only when first parsed, and is no reason to refuse the pixels.
            with suppress(Exception):
                file.metadata(index=0)
            info = file.metadata(index=0)
            indexed = info["mode"] in ("1", "P")
            mode = ("RGBA" if "transparency" in info else "RGB") if indexed else None
            mode = "LA" if info["mode"] == "L" and "transparency" in info else mode
            pixels = file.read(index=0, mode=mode, writeable_output=False)
        if indexed and (pixels[..., :3] == pixels[..., :1]).all():
            pixels = pixels[..., 2:] if mode == "RGBA" else pixels[..., 0]
        native = {key: info[key] for key in self.native if key in info}
        return turned_upright(described(pixels, info, native=native))

    def write(self, file: IO[bytes], picture: Picture) -> None:
        pixels, suffix = np.ascontiguousarray(picture.pixels), self.entry.suffix
        options = {**self.saving, **saving_options(picture)}
        if self.takes_quality and picture.quality:
            options |= {"quality": picture.quality, "lossless": False, "method": 4}
        file.write(iio.imwrite("<bytes>", pixels, plugin="pillow", extension=suffix, **options))


def _opened(file: Any) -> Any:
    """Returns imageio's reader, which has read only the header."""
    try:
        return iio.imopen(file, "r", plugin="pillow")
    except OSError as error:  # imageio's own words say nothing of the file
        cause = error.__cause__
        if cause is None or isinstance(cause, InitializationError):
            raise ValueError("its header is not valid") from None
        raise cause from None
