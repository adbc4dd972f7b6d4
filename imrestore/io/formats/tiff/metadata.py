"""What a page of a TIFF says besides its pixels: resolution, descriptions, ICC, EXIF and more."""

from contextlib import suppress
from typing import IO, Any

import tifffile

from imrestore.errors import warn
from imrestore.io.formats.tiff import geo, imagej
from imrestore.io.metadata import exif, ifd, ome, ome_edits, photoshop
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture

PER_INCH = {2: 1.0, 3: 2.54}  # by resolution unit
LOSSLESS = {1: None, 5: "lzw", 32773: "packbits", 50000: "zstd"}
DESCRIPTION, SOFTWARE, XMP, IPTC, PHOTOSHOP, ICC = 270, 305, 700, 33723, 34377, 34675
# How the pixels are stored, or what range they had. The writer says these anew.
STRUCTURE = {
    *range(254, 267),
    *(273, 274, *range(277, 285), *range(288, 294), 296, 317, *range(320, 331), 332, 334),
    *(*range(338, 342), 347, *range(512, 533), *range(32995, 32999), 50674, 50838, 50839),
}
# Make, model, date, artist, copyright, and Windows' rating and captions: EXIF has them too.
SHARED = (271, 272, 306, 315, 33432, 18246, 18249, *range(40091, 40096), ifd.EXIF, ifd.GPS)
# Names, page number, position, computer, the definition of the colours, and the place on Earth.
CARRIED = (269, 285, 286, 287, 297, 301, 316, 318, 319, 333, 336, 337, *geo.TAGS)
# tifffile writes no EXIF or GPS directory, so each gets a free tag just before its own.
STAND_INS = {ifd.EXIF: 34664, ifd.GPS: 34851}


def read(picture: Picture, tif: tifffile.TiffFile, page: Any, file: IO[bytes]) -> None:
    native, layout = picture.native, ifd.Layout(tif.byteorder, tif.is_bigtiff)
    fields = {} if tif.is_ndpi else ifd.read(file, page.offset, layout, STRUCTURE)[0]

    def taken(tag: int) -> bytes | None:
        return fields.pop(tag).values.tobytes() if tag in fields else None

    picture.icc, picture.xmp = taken(ICC), taken(XMP)
    iptc, native["photoshop"] = photoshop.split(taken(PHOTOSHOP) or b"")
    picture.iptc = taken(IPTC) or iptc
    native["software"] = (taken(SOFTWARE) or b"").rstrip(b"\0")
    native["tags"] = {tag: fields.pop(tag) for tag in CARRIED if tag in fields}
    with suppress(ValueError, KeyError):
        picture.nodata = NoData.of(float(native["tags"][geo.NODATA].values.tobytes().strip(b"\0")))
    if shared := {tag: fields.pop(tag) for tag in SHARED if tag in fields}:
        picture.exif = exif.built(shared, layout.order)
    description = (taken(DESCRIPTION) or b"").rstrip(b"\0")
    if lost := [page.tags[tag].name for tag in fields if tag in page.tags]:
        native["private"] = f"private tags ({', '.join(lost[:4])})"

    across, down = per_unit = page.resolution if min(page.resolution) > 0 else (1, 1)
    if 282 in page.tags and per_unit == page.resolution:
        if per_inch := PER_INCH.get(page.resolutionunit):
            picture.dpi = (across * per_inch, down * per_inch)
        native["resolution"], native["unit"] = per_unit, page.resolutionunit
    if tif.is_ome:
        native["ome"] = tif.ome_metadata
        picture.voxel, picture.optics = ome.described(native["ome"])
        picture.proportions = ome.proportions(native["ome"])
    elif page.is_imagej and (described := tif.imagej_metadata):
        imagej.read(picture, described, per_unit)
    elif page.is_shaped:
        entries = tifffile.tifffile.shaped_description_metadata(page.shaped_description)
        native["shaped"] = {
            k: v for k, v in entries.items() if k not in ("shape", "axes", "truncated")
        }
        if page.description != page.shaped_description:  # it has two
            native["description"] = description
    elif not page.is_ome:
        native["description"] = description
    if picture.dpi and not picture.voxel and page.resolutionunit == 3:  # inches are for printers
        picture.voxel = ome.voxel_of({"Y": 1 / down, "X": 1 / across}, "cm")
    native |= {
        "compression": LOSSLESS.get(page.compression, "zlib"),
        "bigtiff": tif.is_bigtiff,
        "byteorder": tif.byteorder,
        "tiled": page.is_tiled,
    }


def flavour(picture: Picture, axes: str) -> str | None:
    """Whose description tifffile is to write: imagej, ome, or its own."""
    if picture.format and picture.format.entry.written_as == ".ome.tif":
        return None  # its description is our own
    if picture.physical and picture.voxel:
        in_order = axes == "".join(axis for axis in "TZCYX" if axis in axes)
        if in_order and imagej.can_hold(picture, axes):
            return "imagej"
        return "ome" if axes.rstrip("S").endswith("YX") and set(axes) <= set("TZCYXS") else None
    return "imagej" if "imagej" in picture.native and imagej.can_hold(picture, axes) else None


def options(picture: Picture, axes: str, order: str, alone: bool) -> dict[str, Any]:
    """Arguments for TiffWriter.write. A page of a document is not `alone` in its file."""
    native, block = picture.native, exif.parsed(picture.exif)
    fields = dict(block.main) if block else {}
    texts = {
        t: fields.pop(t).values.tobytes().rstrip(b"\0")
        for t in (DESCRIPTION, SOFTWARE)
        if t in fields
    }
    result: dict[str, Any] = {
        "iccprofile": picture.icc,
        "software": native.get("software") or texts.get(SOFTWARE) or False,
        "description": native.get("description") or texts.get(DESCRIPTION) or None,
        "metadata": None,
    }
    named = {} if picture.assumed else {"axes": native.get("axes", axes)}
    if picture.format and picture.format.entry.written_as == ".ome.tif":
        result["description"] = ome_edits.made_for(picture)
    elif picture.physical and picture.voxel:
        result |= _calibrated(picture, axes)
    elif "ome" in native:
        result["description"] = ome_edits.rewritten(picture)
    elif flavour(picture, axes):
        result["metadata"] = imagej.described(picture) | {"axes": axes}
    elif "imagej" in native:
        warn("ImageJ's format cannot hold these samples, so its description is kept as JSON")
        entries = imagej.described(picture).items()
        result["metadata"] = {k: v for k, v in entries if isinstance(v, str | int | float)} | named
    elif alone and (not result["description"] or "shaped" in native or picture.planes > 1):
        result["metadata"] = native.get("shaped", {}) | named
    elif native.get("shaped"):
        result["metadata"] = native["shaped"]

    if "resolution" in native:
        per_unit = native["resolution"][:: -1 if picture.sideways else 1]
        per_unit = tuple(min(n * picture.zoom, 2**32 - 1) for n in per_unit)
        unit = native["unit"] if native["unit"] in (1, 2, 3) else 1
        result |= {"resolution": per_unit, "resolutionunit": unit}
    elif picture.dpi:
        result |= {"resolution": picture.dpi, "resolutionunit": "inch"}

    # Readers take these for damaged if they are short enough to lie within their entry.
    iptc = picture.iptc and (picture.iptc + bytes(-len(picture.iptc) % 4)).ljust(12, b"\0")
    resources = native.get("photoshop") and native["photoshop"].ljust(12, b"\0")
    blocks = {XMP: picture.xmp, IPTC: iptc, PHOTOSHOP: resources}
    tags: list[tuple[Any, ...]] = [
        (t, 7 if t == IPTC else 1, len(b), b, True) for t, b in blocks.items() if b
    ]
    for tag, field in (fields | native.get("tags", {})).items():
        if (
            tag == geo.NODATA
            and not picture.nodata
            and b"nan" not in field.values.tobytes().lower()
        ):
            continue
        if tag in STAND_INS:
            tags.append((STAND_INS[tag], ifd.LONG, 1, 0, True))
        elif tag in (*SHARED, *CARRIED) and field.kind < ifd.LONG8:
            tags.append(field.as_extra(tag, order))
        elif tag not in STRUCTURE:
            warn(f"its EXIF tag {tag} has no place in a TIFF, and is left out")
    if picture.nodata and geo.NODATA not in native.get("tags", {}):
        tags.append((geo.NODATA, ifd.ASCII, 0, f"{picture.nodata.value:.17g}", True))
    return result | {"extratags": tags}


def _calibrated(picture: Picture, axes: str) -> dict[str, Any]:
    """The options for a picture from another format, whose voxels have a size."""
    voxel, described = picture.voxel, {"axes": axes}
    if flavour(picture, axes) != "imagej":
        return {"metadata": described | {f"PhysicalSize{a}": size for a, size in voxel.items()}}
    # TIFF holds a resolution as a fraction of 32-bit numbers, so the unit must suit it.
    unit = "nm" if voxel.get("X", 1) < 0.01 else "um" if voxel.get("X", 1) < 100 else "mm"
    sizes = {axis: size / ome.MICROMETRES[unit] for axis, size in voxel.items()}
    depth = {"spacing": sizes["Z"]} if "Z" in sizes else {}
    return {
        "resolution": (1 / sizes.get("X", 1), 1 / sizes.get("Y", 1)),
        "metadata": described | {"unit": unit} | depth,
    }


def append_exif(file: IO[bytes], pictures: list[Picture]) -> None:
    """Writes the EXIF and GPS directories after the pixels, and links each page to its own."""
    links = [
        (number, tag, block.main[tag].linked or {})
        for number, picture in enumerate(pictures)
        if (block := exif.parsed(picture.exif))
        for tag in STAND_INS.keys() & block.main.keys()
    ]
    if not links:
        return
    file.seek(0)
    with tifffile.TiffFile(file, name="output") as tif:
        layout = ifd.Layout(tif.byteorder, tif.is_bigtiff)
        entries = [tif.pages[n].aspage().tags[STAND_INS[tag]].offset for n, tag, _ in links]
    for entry, (_, tag, fields) in zip(entries, links, strict=True):
        end = file.seek(0, 2)
        file.write(bytes(end % 2) + ifd.packed(fields, end := end + end % 2, layout))
        file.seek(entry)
        file.write(ifd.link(tag, end, layout))
