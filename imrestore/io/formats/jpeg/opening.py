"""Opens a JPEG. `Image.open` would apply its own limit on pixels, which is low and global."""

from contextlib import suppress

from PIL.JpegImagePlugin import JpegImageFile


class JpegFile(JpegImageFile):
    def _read_dpi_from_exif(self) -> None:
        """Pillow 13 refuses the whole file if the resolution's values lie outside their block."""
        with suppress(IndexError):
            super()._read_dpi_from_exif()
