"""The list of formats, and which of them a file is in. Each is imported only when it is met."""

import contextlib
import importlib
import io
import zlib
from pathlib import Path
from typing import IO

from imrestore.errors import ConfigError, unknown
from imrestore.io.base.entry import HEAD, Entry
from imrestore.io.base.format import Format

GZIP, BZIP2 = b"\x1f\x8b", b"BZh"
# A magic leaves out the formats that only begin alike: JPEG-LS, Canon's CR2 and some DICOM files.
TIFF = rb"(?!II\*\0.{4}CR|.{128}DICM)(II[*+]\0|MM\0[*+])"
JPEG = rb"\xff\xd8\xff(?!\xf7)"
RAW = (
    ".cr2 .cr3 .crw .nef .nrw .arw .srf .sr2 .orf .rw2 .rwl .raf .pef .srw .3fr .fff .iiq .kdc "
    ".dcr .k25 .mrw .erf .mef .mos .raw"
)
# Many are built like a TIFF, and only their tags tell them apart.
RAW_MAGIC = rb"II\*\0|MM\0\*|II(RO|RS|U\0)|MMOR|FUJIFILM|.{4}ftypcrx"
REGISTRY = [
    Entry("png.Png", "PNG", ".png", rb"\x89PNG\r\n\x1a\n"),
    Entry("jpeg.Jpeg", "JPEG", ".jpg .jpeg .jpe .jfif", JPEG),
    Entry("dicom.Dicom", "DICOM", ".dcm .dicom", rb".{128}DICM"),
    Entry("raw.Raw", "DNG", ".dng", rb"II\*\0\x08\0\0\0..(.{12}){0,99}\x12\xc6\x01\0\x04"),
    Entry("raw.Raw", "camera raw", RAW, RAW_MAGIC, ".dng"),
    Entry("tiff.Tiff", "TIFF", ".tif .tiff .btf .ome.tif .ome.tiff .ome.btf", TIFF),
    Entry("bmp.Bmp", "BMP", ".bmp", rb"BM.{12}[\x0c-\x7c]\0\0\0"),
    Entry("pnm.Pnm", "PGM, PPM", ".pnm .pgm .ppm .pbm", rb"P[1-6]\s"),
    Entry("webp.Webp", "WebP", ".webp", rb"RIFF.{4}WEBP"),
    Entry("avif.Avif", "AVIF", ".avif", rb".{4}ftyp(.{4}){0,7}avi[fs]"),
    Entry("heic.Heic", "HEIC", ".heic .heif .hif", rb".{4}ftyp(.{4}){0,7}he[iv][cxms]"),
    Entry("jpegxl.JpegXl", "JPEG XL", ".jxl", rb"\xff\n|\0\0\0\x0cJXL \r\n\x87\n"),
    Entry("jpeg2000.Jpeg2000", "JPEG 2000", ".jp2 .jpf .jpx", rb"\0\0\0\x0cjP  \r\n\x87\n"),
    Entry("jpeg2000.Codestream", "J2K", ".j2k .j2c", rb"\xffO\xffQ"),
    Entry("gif.Gif", "GIF", ".gif", rb"GIF8[79]a"),
    Entry("npy.Npy", ".npy", ".npy", rb"\x93NUMPY"),
    Entry("fits.Fits", "FITS", ".fits .fit .fts .fits.gz .fits.bz2", rb"SIMPLE  ="),
    Entry("nifti.Nifti", "NIfTI", ".nii .nii.gz", rb".{344}n\+1\0|.{4}n\+2\0"),
    Entry("mrc.Mrc", "MRC", ".mrc .map .mrcs .rec .ccp4 .mrc.gz .map.gz", rb".{208}MAP[ \0]"),
    Entry("matlab.Matlab", "MATLAB", ".mat", rb"MATLAB [57]\.\d MAT-file", ".npy"),
    Entry("hdf5.Hdf5", "HDF5", ".h5 .hdf5 .hdf .nxs", rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n"),
    Entry("zarr.Zarr", "Zarr", ".zarr .ome.zarr"),
    Entry("cfl.Cfl", "BART", ".cfl", None, ".npy"),
    Entry("czi.Czi", "CZI", ".czi", rb"ZISRAWFILE", ".ome.tif"),
    Entry("nd2.Nd2", "ND2", ".nd2", rb"\xda\xce\xbe\n|\0\0\0\x0cjP  ", ".ome.tif"),
    Entry("lif.Lif", "LIF", ".lif", rb"p\0\0\0.{4}\*.{4}<\0", ".ome.tif"),
    Entry(
        "gatan.Gatan", "DM3, DM4", ".dm3 .dm4", rb"\0\0\0(\x03.{4}|\x04.{8})\0\0\0\x01", ".ome.tif"
    ),
]

# What to write where the user has not chosen, or has chosen a format that holds too little.
FOR_PICTURES, FOR_EVERYTHING, FOR_ARRAYS = ".png", ".tif", ".npy"
# These only give a name to a file that no format of REGISTRY recognises. None has a module.
UNSUPPORTED = [
    Entry("", "Foveon", ".x3f", rb"FOVb"),
    Entry("", "OpenEXR", ".exr", rb"v/1\x01"),
    Entry("", "Radiance HDR", "", rb"#\?(RADIANCE|RGBE)"),
    Entry("", "Photoshop", ".psd .psb", rb"8BPS"),
    Entry("", "GIMP", ".xcf", rb"gimp xcf"),
    Entry("", "PDF", ".pdf", rb"%PDF-"),
    Entry("", "PostScript", ".eps", rb"%!PS"),
    Entry("", "SVG", ".svg", rb"\s*(<\?xml.{0,400})?<svg"),
    Entry("", "DjVu", ".djvu", rb"AT&TFORM"),
    Entry("", "icon", ".ico .icns", rb"icns"),
    Entry("", "Targa", ".tga"),
    Entry("", "PCX", ".pcx"),
    Entry("", "QOI", ".qoi", rb"qoif"),
    Entry("", "DirectDraw", ".dds", rb"DDS \|"),
    Entry("", "JPEG XR", ".jxr .wdp", rb"II\xbc"),
    Entry("", "JPEG-LS", ".jls", rb"\xff\xd8\xff\xf7"),
    Entry("", "PAM or PFM", ".pam .pfm", rb"P[7Ff]\s"),
    Entry("", "NRRD", ".nrrd", rb"NRRD0"),
    Entry("", "MetaImage", ".mha .mhd"),
    Entry(
        "",
        "video",
        ".mp4 .m4v .mov .avi .mkv .webm .mpg .mts",
        rb".{4}ftyp(isom|mp4|qt)|RIFF.{4}AVI |\x1aE\xdf\xa3",
    ),
]
CONVERTERS = {  # the commands that turn such a file into pictures, by its title
    "PDF": "pdftoppm -r 300 -png FILE page",
    "video": "ffmpeg -i FILE frame%04d.png",
}
OTHER_IMAGES = tuple(suffix for entry in UNSUPPORTED for suffix in entry.suffixes.split())


def load(entry: Entry) -> Format:
    module, name = entry.place.split(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)(entry)


def titles() -> str:
    *others, last = (entry.title for entry in REGISTRY)
    return f"{', '.join(others)} or {last}"


def by_suffix() -> dict[str, Entry]:
    return {suffix: entry for entry in REGISTRY for suffix in entry.suffixes.split()}


def written() -> list[str]:
    """Returns the extensions that an output may have, without their dot."""
    return [suffix[1:] for suffix, entry in by_suffix().items() if not entry.written_as]


def split_name(path: Path) -> tuple[str, str]:
    """Returns the stem and the suffix, which may be a double one such as .nii.gz."""
    double = "".join(path.suffixes[-2:])
    suffix = double if double.lower() in by_suffix() else path.suffix
    return path.name.removesuffix(suffix), suffix


def named(path: Path) -> Entry | None:
    """Returns the format that the suffix stands for, if any."""
    return by_suffix().get(split_name(path)[1].lower())


def for_output(path: Path) -> Entry:
    if (entry := named(path)) and entry.written_as:
        raise ConfigError(f"{path}: {entry.title} is only read; write {entry.written_as}")
    if entry:
        return entry
    if not path.suffix:
        raise ConfigError(
            f"{path}: add an extension such as {FOR_PICTURES} or, for a folder, a final /"
        )
    known = by_suffix()
    choices = [s for s in known if s.count(".") == 1 or Path(s).suffix not in known]
    choices = [suffix for suffix in choices if not known[suffix].written_as]
    raise ConfigError(f"{path}: {unknown('extension', path.suffix, choices)}")


def recognise(file: IO[bytes], path: Path | None) -> "Format | None":
    """Returns the format that recognises the content, if any. The suffix's own is asked first,
    since one format may be built on another, as DNG is on TIFF.
    """
    head = file.read(HEAD)
    if head.startswith(GZIP):
        with contextlib.suppress(zlib.error):
            head = zlib.decompressobj(31).decompress(head, HEAD)
    elif head.startswith(BZIP2):  # which gives nothing before the end of a block
        import bz2

        with contextlib.suppress(OSError):
            head = bz2.BZ2Decompressor().decompress(head + file.read(1 << 20), HEAD)
    entries = [entry] if path and (entry := named(path)) else []
    entries += [entry for entry in REGISTRY if entry.matches(head)]
    # A folder has no first bytes, and need not have a suffix.
    entries += [entry for entry in REGISTRY if not entry.magic and path and path.is_dir()]
    for format in map(load, entries):
        file.seek(0)
        if format.recognises(file, path):
            return format
    return None


def unsupported(head: bytes, path: Path | None) -> str | None:
    """Returns the title of an unrecognised file's format, by its first bytes or its suffix."""
    suffix = path.suffix.lower() if path and not named(path) else None
    found = [entry for entry in UNSUPPORTED if entry.matches(head)]
    found += [entry for entry in UNSUPPORTED if suffix in entry.suffixes.split()]
    return found[0].title if found else None


def how_to_convert(title: str) -> str:
    """The way out for a file of this unsupported format."""
    if title in CONVERTERS:
        return f"make pictures of it with `{CONVERTERS[title]}`"
    return "convert it to TIFF or PNG"


def sniff(path: Path) -> "Format | None":
    """Returns the format of a file or a folder, or None. A pipe is left unread."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return recognise(file, path)
        return recognise(io.BytesIO(), path) if path.is_dir() else None
    except OSError:
        return None
