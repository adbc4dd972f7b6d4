"""Still GIF, which holds 256 colours, of which one may be transparent."""

import io
from collections.abc import Mapping
from typing import IO

import numpy as np
from PIL import Image

from imrestore.errors import warn
from imrestore.files.base.ordinary import Ordinary
from imrestore.files.picture import Picture


class Gif(Ordinary):
    name = "GIF"
    holds = ("alpha",)
    longest_side = 65535
    native: Mapping[str, str] = {"comment": "comment"}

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
        file.write(encoded.getbuffer())
