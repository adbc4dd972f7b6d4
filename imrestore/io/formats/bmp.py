"""Windows bitmaps."""

from imrestore.io.base.format import Source
from imrestore.io.base.ordinary import Ordinary
from imrestore.io.picture import Picture

HEADER = 14  # of the file, before that of the bitmap


class Bmp(Ordinary):
    name = "BMP"
    holds = ("dpi",)
    resolutions = (0.0254, 5e7)

    def read(self, source: Source) -> Picture:
        head, icc = source.file.read(HEADER + 124)[HEADER:], None
        if head[0] == 124 and head[56:60] == b"DEBM":  # Pillow passes over an embedded profile
            start, size = (int.from_bytes(head[at : at + 4], "little") for at in (112, 116))
            source.file.seek(HEADER + start)
            icc = source.file.read(min(size, 1 << 26))
        source.file.seek(0)
        picture = super().read(source)
        picture.icc = icc or None
        return picture
