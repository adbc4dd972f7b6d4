"""Still GIF, which holds 256 colours, of which one may be transparent."""

import io
from collections.abc import Mapping
from typing import IO

import numpy as np
from PIL import Image

from imrestore.errors import warn
from imrestore.io.base.format import Source
from imrestore.io.base.ordinary import Ordinary
from imrestore.io.picture import Picture

PROFILE = b"!\xff\x0bICCRGBG1012"  # the extension that holds it


class Gif(Ordinary):
    name = "GIF"
    holds = ("alpha", "icc")
    longest_side = 65535
    native: Mapping[str, str] = {"comment": "comment"}

    def read(self, source: Source) -> Picture:
        _, _, rest = source.file.read().partition(PROFILE)
        source.file.seek(0)
        picture, blocks, at = super().read(source), [], 0
        while at < len(rest) and rest[at]:
            blocks.append(rest[at + 1 : (at := at + 1 + rest[at])])
        picture.icc = b"".join(blocks) or None
        return picture

    def write(self, file: IO[bytes], picture: Picture) -> None:
        pixels = np.atleast_3d(np.asarray(picture.pixels))
        alpha = pixels[..., -1] if picture.extra else np.uint8(255)
        clear = np.broadcast_to(alpha < 128, pixels.shape[:2])
        if np.any((alpha > 0) & (alpha < 255)):
            warn("GIF has no partial transparency; write .png to keep it")
        rgb = np.broadcast_to(pixels[..., : picture.colours], (*clear.shape, 3))[~clear]
        codes, places = np.unique(rgb @ np.array([1 << 16, 1 << 8, 1]), return_inverse=True)
        room, palette = (
            256 - int(clear.any()),
            (codes[:, None] >> [16, 8, 0] & 255).ravel().tolist(),
        )
        if len(codes) > room:
            warn(f"GIF holds {room} of its {len(codes):,} colours; write .png to keep all")
            reduced = Image.fromarray(rgb[None]).quantize(room, dither=Image.Dither.NONE)
            places, palette = np.asarray(reduced)[0], reduced.getpalette() or []
        indices = np.full(clear.shape, 255, np.uint8)
        indices[~clear] = places
        image = Image.fromarray(indices)
        image.putpalette(palette + [0] * (768 - len(palette)))
        options = picture.native | ({"transparency": 255} if clear.any() else {})
        image.save(encoded := io.BytesIO(), "gif", optimize=False, **options)
        data, extension = encoded.getvalue(), b""
        if picture.icc:
            blocks = (picture.icc[at : at + 255] for at in range(0, len(picture.icc), 255))
            extension = PROFILE + b"".join(bytes([len(block)]) + block for block in blocks) + b"\0"
        end = 13 + (3 << (data[10] & 7) + 1)  # of the palette
        file.writelines([b"GIF89a" if extension else data[:6], data[6:end], extension, data[end:]])
