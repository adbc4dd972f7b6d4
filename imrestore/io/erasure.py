"""Takes from a picture's metadata all that could still show what a mask has erased.

Previews hide in many places and codings. So text stays unless it spells out a picture, and data
that we cannot read stay only if they are too short to be one.
"""

import copy
import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from imrestore.errors import warn
from imrestore.io.metadata import exif, ifd, photoshop, xmp
from imrestore.io.picture import Picture

SMALLEST = 256  # bytes, that a picture may take
SIGNATURE = re.compile(rb"\xff\xd8\xff|\x89PNG|GIF8[79]a|WEBPVP8|ftyp(avif|hei|mp4|isom)")
BASE64 = re.compile(rb"(?:[A-Za-z0-9+/]{32,}+=*+(?:\s|&#\w{1,4};|\\n)*+)++")  # and hexadecimal
GEOJP2 = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")

MAKER_NOTE = 37500
EXIF_POINTERS = (273, 279, 324, 325, 330, 513, 514)  # to strips, tiles and further pictures
EXIF_TEXTS = (37510, *range(40091, 40096))  # comments and captions, which are typed as bytes
IPTC_PREVIEW = ((2, 200), (2, 201), (2, 202))
PHOTOSHOP_PATHS = range(2000, 3000)


def without_old_pixels(picture: Picture) -> Picture:
    """Returns the picture with no other copy of its pixels, and warns of what was dropped."""
    cleaner = _Cleaner()
    picture = cleaner.picture(picture)
    if cleaner.dropped:
        names = ", ".join(dict.fromkeys(cleaner.dropped))
        warn(f"the output leaves out its {names}, which could show what the mask erased")
    return picture


def _spells_a_picture(text: bytes) -> bool:
    return bool(SIGNATURE.search(text)) or _without_base64(text) != text


def _without_base64(text: bytes) -> bytes:
    return BASE64.sub(lambda run: b"" if len(run[0]) > SMALLEST else run[0], text)


def _may_be_a_picture(data: bytes) -> bool:
    return len(data) > SMALLEST or bool(SIGNATURE.search(data))


class _Cleaner:
    """Each method returns what may stay of one kind of metadata, and notes the rest."""

    def __init__(self) -> None:
        self.dropped: list[str] = []

    def picture(self, picture: Picture) -> Picture:
        by_format: dict[str, Callable[[dict[str, Any]], None]] = {
            "JPEG": self._jpeg,
            "PNG": self._png,
            "GIF": self._gif,
            "TIFF": self._tiff,
            "JPEG 2000": self._jpeg2000,
            "DICOM": self._dicom,
        }
        native = dict(picture.native)
        if picture.format and picture.format.name in by_format:
            by_format[picture.format.name](native)
        if native.get("photoshop"):
            native["photoshop"] = self._photoshop(native["photoshop"])
        if native.get("pages"):  # the tags of each page of a TIFF
            native["pages"] = [
                self.picture(replace(page, format=picture.format)) for page in native["pages"]
            ]
        return replace(
            picture,
            exif=self._exif(picture.exif) if picture.exif else None,
            xmp=self._xmp(picture.xmp) if picture.xmp else None,
            iptc=self._iptc(picture.iptc) if picture.iptc else None,
            native=native,
            following=[self.picture(page) for page in picture.following],
            erased=True,
        )

    def _drops(self, name: str, condition: object) -> bool:
        if condition:
            self.dropped.append(name)
        return bool(condition)

    def _text(self, name: str, text: Any) -> Any:
        """Takes a string or bytes, and gives the same type back."""
        data = text.encode(errors="surrogatepass") if isinstance(text, str) else text
        if not self._drops(name, _spells_a_picture(data)):
            return text
        data = b"" if SIGNATURE.search(data) else _without_base64(data)
        return data.decode(errors="surrogatepass") if isinstance(text, str) else data

    def _exif(self, data: bytes) -> bytes | None:
        """The block is laid out anew, so the bytes that no tag points to go as well."""
        block = exif.parsed(data)
        if not block:
            self.dropped.append("damaged EXIF data")
            return None
        self._drops("EXIF thumbnail", block.has_thumbnail)
        return exif.built(self._directory(block.main), block.layout.order)

    def _directory(self, fields: ifd.Directory) -> ifd.Directory:
        kept = ifd.Directory()
        for tag, field in fields.items():
            is_text = field.kind == ifd.ASCII or tag in EXIF_TEXTS
            suspect = _spells_a_picture if is_text else _may_be_a_picture
            if field.linked is not None:
                kept[tag] = field._replace(linked=self._directory(field.linked))
            elif tag == MAKER_NOTE:
                self.dropped.append("maker notes")
            elif tag in EXIF_POINTERS or suspect(field.values.tobytes()):
                self.dropped.append(f"EXIF tag {tag}")
            else:
                kept[tag] = field
        return kept

    def _xmp(self, packet: bytes) -> bytes | None:
        if self._drops("XMP data", b"\0<" in packet):  # UTF-16, in which no pattern would match
            return None
        kept = xmp.without(packet, xmp.PICTURES)
        self._drops("XMP thumbnail or other picture", kept != packet)
        return self._text("XMP thumbnail or other picture", kept)

    def _iptc(self, record: bytes) -> bytes:
        kept, at = [], 0
        while record.startswith(b"\x1c", at) and at + 5 <= len(record):
            part, number, size = struct.unpack_from(">BBH", record, at + 1)
            if size >> 15:  # only a picture or a sound needs the long form of the size
                break
            whole = record[at : at + 5 + size]
            is_picture = part > 2 or (part, number) in IPTC_PREVIEW or _spells_a_picture(whole)
            if not self._drops("IPTC preview", is_picture):
                kept.append(whole)
            at += len(whole)
        self._drops("IPTC preview", any(record[at:]))
        return b"".join(kept)

    def _photoshop(self, data: bytes) -> bytes:
        return b"".join(
            whole
            for number, _, whole in photoshop.resources(data)
            if number in PHOTOSHOP_PATHS
            or not self._drops("Photoshop resources", _may_be_a_picture(whole))
        )

    def _jpeg(self, native: dict[str, Any]) -> None:
        trailer = native.pop("trailer", b"")
        index = native.pop("index", None)
        if not self._drops("HDR gain map", native.pop("gain map", None)):
            self._drops("further pictures (MPF)", index)
        self._drops("appended video", b"ftyp" in trailer)
        self._drops("appended data", trailer and not index and b"ftyp" not in trailer)
        self._drops("extended XMP (a depth map or the original)", native.pop("extended", None))
        # A picture may be spread over several segments of one code, of which some are short.
        others = native.get("others", [])
        suspect = {code for code, body in others if _may_be_a_picture(body)}
        self._drops("application data", suspect)
        native["others"] = [(code, body) for code, body in others if code not in suspect]
        comments = native.get("comments", [])
        if self._drops("comment", any(_spells_a_picture(body) for _, body in comments)):
            del native["comments"]

    def _png(self, native: dict[str, Any]) -> None:
        native["chunks"] = [
            (kind, body)
            for kind, body in native.get("chunks", ())
            if not self._drops(f"{kind.decode()} chunk", _png_chunk_is_suspect(kind, body))
        ]

    def _gif(self, native: dict[str, Any]) -> None:
        if "comment" in native:
            native["comment"] = self._text("comment", native["comment"])

    def _tiff(self, native: dict[str, Any]) -> None:
        for key in {"description", "ome"} & native.keys():
            native[key] = self._text("pictures in the description", native[key])
        for key in {"imagej", "shaped"} & native.keys():
            native[key] = {
                name: value
                for name, value in native[key].items()
                if not self._drops(f"entry {name}", _entry_is_suspect(name, value))
            }

    def _jpeg2000(self, native: dict[str, Any]) -> None:
        def suspect(box: bytes) -> bool:
            is_text = box[4:8] in (b"xml ", b"asoc") or box.startswith(GEOJP2, 8)
            return _spells_a_picture(box) if is_text else _may_be_a_picture(box)

        boxes = native.get("boxes", ())
        native["boxes"] = [box for box in boxes if not self._drops("other boxes", suspect(box))]

    def _dicom(self, native: dict[str, Any]) -> None:
        if "dataset" in native:
            native["dataset"] = self._dataset(native["dataset"])
        if "slices" in native:
            native["slices"] = [self._dataset(each) for each in native["slices"]]

    def _dataset(self, old: Any) -> Any:
        def clean(holder: Any, element: Any) -> None:
            if element.keyword == "IconImageSequence":
                name = "icon"
            elif not isinstance(element.value, bytes):
                return
            elif element.tag.group >> 8 == 0x60:
                name = "overlays"
            elif element.is_private and _may_be_a_picture(element.value):
                name = "private data"
            elif element.keyword.endswith("PixelData") and holder is not dataset:
                name = "icon"
            else:
                return
            self.dropped.append(name)
            del holder[element.tag]

        dataset = copy.deepcopy(old)
        dataset.walk(clean)
        for tag in list(dataset.keys()):  # what described an overlay that has gone
            if tag.group >> 8 == 0x60:
                del dataset[tag]
        return dataset


def _png_chunk_is_suspect(kind: bytes, body: bytes) -> bool:
    """ImageMagick keeps whole EXIF blocks in text chunks, as hexadecimal that may be deflated."""
    if kind not in (b"tEXt", b"zTXt", b"iTXt"):
        return _may_be_a_picture(body)
    text = body.partition(b"\0")[2]
    if kind == b"zTXt":
        deflated = text[1:]
    elif kind == b"iTXt" and text.startswith(b"\1"):
        deflated = text[2:].split(b"\0", 2)[-1]  # after a language and a translation
    else:
        return _spells_a_picture(text)
    stream = zlib.decompressobj()
    try:
        return _spells_a_picture(stream.decompress(deflated, 1 << 20)) or not stream.eof
    except zlib.error:
        return True


def _entry_is_suspect(name: str, value: Any) -> bool:
    """ImageJ's regions and overlays may be images themselves."""
    if name in ("ROI", "Overlays", "Plot"):
        parts = value if isinstance(value, list) else [value]
        return any(_may_be_a_picture(bytes(part)) for part in parts)
    return _spells_a_picture(str(value).encode(errors="replace"))
