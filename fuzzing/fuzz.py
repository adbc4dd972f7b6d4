"""Feeds one of our parsers with mutated inputs: python fuzzing/fuzz.py PARSER SECONDS [--seed N]

An input may be refused with a RestoreError. Any other exception is a fault, and so is a hang, a
large allocation, or an output that cannot be read again. Each fault is printed once, with the
smallest input that showed it.
"""

import argparse
import functools
import io
import random
import re
import resource
import signal
import struct
import sys
import tempfile
import time
import traceback
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from imrestore.blur.given import GivenBlur
from imrestore.config import Limits
from imrestore.errors import RestoreError, collected_warnings
from imrestore.image.origin import Origin
from imrestore.image.shot import Shot
from imrestore.io import formats, images
from imrestore.io.encoding import encoding_for
from imrestore.io.erasure import without_old_pixels
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.picture import Picture
from imrestore.io.tables import parse_table
from imrestore.noise import parse_noise
from imrestore.run import configs

LIMITS = Limits(pixels=100_000, psf_pixels=10_000)
PATIENCE = 5  # seconds of CPU, past which a case hangs
MEMORY = 1 << 30  # bytes of address space
PIXELS = np.arange(1, 1 + 6 * 4 * 5, dtype=np.uint8).reshape(6, 4, 5)
NUMBERS = "0 1 2 3 6 -1 255 65536 2000000000 1e308 1e-320 1e999 nan inf 0/0 1/3 0x10 ٣ ² 1_0 true"
NUMBERS += " " + "9" * 30 + " " + "9" * 5000
MARKS = [*"\0\n\r\t \"'\\<>/&=:,;[]{}#*!|%-.µ\ufeff", "\\u00B5", "\\UFFFFFFFF", "&#0;", "&a ", "*a"]


def mutated(data: bytes, others: list[bytes], rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        at, move = rng.randint(0, len(data)), rng.randrange(8)
        end, new = at + rng.choice([0, 1, 1, 2, 4, 12, 60]), b""
        if move < 3 and (words := list(re.finditer(rb"[\d.]+" if move else rb"\w+", data))):
            at, end = rng.choice(words).span()
            choices = NUMBERS.encode().split() if move else re.findall(rb"\w+", rng.choice(others))
            new = rng.choice(choices or [b""])
        elif move in (3, 4):  # in place, so that offsets stay true
            new = rng.choice([rng.randbytes(1), bytes([rng.randrange(19)]), b"\xff" * 4, bytes(4)])
            end = at + len(new)
        elif move == 5:
            new = rng.choice(MARKS).encode() * rng.choice([1, 1, 1, 2, 300])
        elif move == 6:
            start = rng.randint(0, len(other := rng.choice(others)))
            new = other[start : start + rng.randrange(80)]
        data = data[:at] + new + data[end:]
    return data


def rewrite(picture: Picture, suffixes: str, rng: random.Random) -> None:
    """Writes it, perhaps enlarged or deepened, and reads that back."""
    format = formats.load(formats.by_suffix()[rng.choice(suffixes.split())])
    pixels = np.asarray(picture.pixels)
    if rng.random() < 0.3:
        for axis in "YX":
            pixels = pixels.repeat(2, picture.axes.index(axis))
        picture = replace(picture, zoom=2)
    dtype = encoding_for(picture, format, rng.choice([None, None, None, "16"]), False).dtype
    picture, file = replace(picture, pixels=pixels.astype(dtype)), io.BytesIO()
    if rng.random() < 0.3:
        picture = without_old_pixels(replace(picture, retouched=True))
    images.encode(file, picture, format)
    try:
        again = images.read(file.getvalue(), Limits())
    except RestoreError as error:
        raise AssertionError(f"the output is refused: {error}") from None
    assert format.lossy or picture.following or again.pixels.size == pixels.size, "pixels are lost"


def exif_seeds() -> Iterator[bytes]:
    for order in "<>":
        tags = Image.Exif()
        tags.endian = order
        tags.update({256: 5, 257: 4, 270: "a", 271: "Maker", 274: 6, 282: 72.0, 283: 96.0})
        tags.update({34665: {40962: 5, 40963: 4, 41486: 1.5, 40965: {1: "R98"}}, 34853: {1: "N"}})
        block = bytearray(tags.tobytes()[6:])
        struct.pack_into(order + "I", block, 10 + 12 * len(tags), len(block))
        entries = (2, 513, 4, 1, len(block) + 30, 514, 4, 1, 4, 0)
        yield bytes(block) + struct.pack(order + "HHHIIHHIII", *entries) + b"\xff\xd8\xff\xd9"


def fuzz_exif(data: bytes, rng: random.Random) -> None:
    rewrite(turned_upright(Picture.flat(PIXELS[0], exif=data)), ".png .jpg .tif", rng)


def xmp_seeds() -> Iterator[bytes]:
    yield b"""<rdf:Description tiff:Orientation="6" tiff:XResolution='72/1' hdrgm:Version="1.0"
    exif:PixelXDimension="5" GCamera:MotionPhoto="1" xmpNote:HasExtendedXMP="AB"/>"""
    yield b"""<rdf:Description><tiff:ImageWidth>5</tiff:ImageWidth><Container:Directory><rdf:Seq/>
    </Container:Directory><tiff:YResolution>72.5</tiff:YResolution><hdrgm:Gamma/>
    </rdf:Description>"""


def fuzz_xmp(data: bytes, rng: random.Random) -> None:
    rewrite(turned_upright(Picture.flat(PIXELS[0], xmp=data), rng.randint(1, 8)), ".png", rng)


def png_seeds() -> Iterator[bytes]:
    """A chunk's kind and its body. The checksum is added later, or few cases would get past it."""
    yield from (b"eXIf" + block for block in exif_seeds())
    yield b"iCCPname\0\0" + zlib.compress(b"profile")
    yield b"iTXtXML:com.adobe.xmp\0\1\0en\0\0" + zlib.compress(next(xmp_seeds()))
    yield from (b"pHYs" + struct.pack(">IIB", 2835, 5000, unit) for unit in (0, 1))
    yield from (b"sCAL\x010.5\x002e-3", b"tEXtTitle\0text", b"bKGD\0\1\0\2\0\3", b"bKGD\1")
    yield from (b"tRNS\0\1", b"PLTE" + bytes(9), b"gAMA\0\1\0\0", b"acTL\0\0\0\1\0\0\0\0")
    yield b"zTXtRaw profile type exif\0\0" + zlib.compress(b"ffd8" * 99)


def fuzz_png(data: bytes, rng: random.Random) -> None:
    Image.fromarray(PIXELS[0]).convert(rng.choice(["L", "P", "RGBA"])).save(
        file := io.BytesIO(), "png"
    )
    png, chunks = file.getvalue(), b""
    for chunk in (data, rng.choice(list(png_seeds()))):
        chunks += max(len(chunk) - 4, 0).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    at = rng.choice([33, png.index(b"IDAT") - 4, len(png) - 12])
    rewrite(images.read(png[:at] + chunks + png[at:], LIMITS), ".png .png .tif .jpg", rng)


def jpeg_seeds() -> Iterator[bytes]:
    """A segment's code and its body."""
    yield b"\xedPhotoshop 3.0\08BIM\4\4\0\0\0\0\0\7\x1c\2x\0\2hi\08BIM\3\xed\1a\0\0\0\2ab"
    yield from (b"\xfea comment", b"\xe2MPF\0II*\0\x08\0\0\0\0\0", b"\xebJP\0\1", b"\xecDucky")
    yield from (b"\xe1Exif\0\0" + block for block in exif_seeds())
    yield from (b"\xe1http://ns.adobe.com/xap/1.0/\0" + packet for packet in xmp_seeds())


def fuzz_jpeg(data: bytes, rng: random.Random) -> None:
    Image.fromarray(PIXELS[0]).save(file := io.BytesIO(), "jpeg")
    jpeg, segment = file.getvalue(), b"\xff" + data[:1] + (len(data) + 1).to_bytes(2) + data[1:]
    whole = jpeg[:2] + segment + jpeg[2:] + rng.choice([b"", b"ftyp"])
    rewrite(images.read(whole, LIMITS), ".jpg .jpg .tif .png", rng)


def mpf_seeds() -> Iterator[bytes]:
    """An index of pictures. `fuzz_mpf` puts in the offset that is left at 0xFEEDFACE."""
    for order, header in (("<", b"II*\0"), (">", b"MM\0*")):
        for kind in (0, 0x10001):  # a gain map, and a preview
            fields = (8, 1, 0xB002, 7, 32, 26, 0, 0x30000, 9, 0, 0, kind, 4, 0xFEEDFACE, 0)
            yield header + struct.pack(order + "IHHHIII8I", *fields)


def fuzz_mpf(data: bytes, rng: random.Random) -> None:
    Image.fromarray(PIXELS[0]).save(file := io.BytesIO(), "jpeg")
    rest = file.getvalue()[2:]
    for order in "<>":
        blank, offset = (struct.pack(order + "I", n) for n in (0xFEEDFACE, len(data) + len(rest)))
        data = data.replace(blank, offset)
    head = b"\xff\xd8\xff\xe2" + (len(data) + 6).to_bytes(2) + b"MPF\0"
    rewrite(images.read(head + data + rest + b"\xff\xd8\xff\xd9", LIMITS), ".jpg", rng)


def jpegxl_seeds() -> Iterator[bytes]:
    for pixels in (PIXELS[0], PIXELS[..., :4], 257 * PIXELS[..., :3].astype(np.uint16)):
        yield from (imagecodecs.jpegxl_encode(pixels, level, planar=False) for level in (None, 80))
    Image.fromarray(PIXELS[0]).save(
        file := io.BytesIO(), "jpeg", exif=b"Exif\0\0" + next(exif_seeds())
    )
    yield imagecodecs.jpegxl_encode_jpeg(file.getvalue())


def fuzz_jpegxl(data: bytes, rng: random.Random) -> None:
    rewrite(images.read(data, LIMITS), ".jxl .png", rng)


def avif_seeds() -> Iterator[bytes]:
    """The boxes before the coded pixels, which are what we parse."""
    whole = _avif()
    yield whole[: whole.index(b"mdat")]


@functools.cache
def _avif() -> bytes:
    return bytes(imagecodecs.avif_encode(4 * PIXELS[..., :3].astype(np.uint16), bitspersample=10))


def fuzz_avif(data: bytes, rng: random.Random) -> None:
    rewrite(images.read(data + _avif()[_avif().index(b"mdat") :], LIMITS), ".png", rng)


def gif_seeds() -> Iterator[bytes]:
    images.encode(
        file := io.BytesIO(),
        Picture.flat(PIXELS[0], icc=b"profile"),
        formats.load(formats.by_suffix()[".gif"]),
    )
    yield file.getvalue()


def fuzz_gif(data: bytes, rng: random.Random) -> None:
    rewrite(images.read(data, LIMITS), ".gif .png", rng)


def fits_seeds() -> Iterator[bytes]:
    """Cards, one to a line."""
    yield b"BITPIX=8\nNAXIS=2\nNAXIS1=5\nNAXIS2=4\nBAYERPAT='RGGB'\nXBAYROFF=1\nEND"
    yield b"BITPIX=16\nNAXIS=3\nNAXIS1=5\nNAXIS2=4\nNAXIS3=2\nBZERO=3\nBLANK=0\nCRPIX1=2\nEND"


def fuzz_fits(data: bytes, rng: random.Random) -> None:
    cards = (line.partition(b"=") for line in [b"SIMPLE=T", *data.split(b"\n")])
    header = b"".join((b"%-8s%s %20s" % card).ljust(80)[:80] for card in cards)
    images.read(header.ljust(2880) + PIXELS.tobytes().ljust(2880), LIMITS)


def bart_seeds() -> Iterator[bytes]:
    yield from (b"# Dimensions\n5 4 1 6 1\n# Command\nphantom", b"# Dimensions\n5 4 3 2\n")


def fuzz_bart(data: bytes, rng: random.Random) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.hdr").write_bytes(data)
        PIXELS.astype("<c8").tofile(path := Path(folder, "a.cfl"))
        images.read(path, LIMITS)


def ome_seeds() -> Iterator[bytes]:
    start = """<?xml version="1.0"?>
    <OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="a">
    <Instrument><Objective ID="O" LensNA="1.4" Immersion="Oil"/></Instrument><Image>
    <Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="5" SizeY="4" SizeZ="3" SizeC="2"
    SizeT="{}" PhysicalSizeX="0.5" PhysicalSizeZ="90" PhysicalSizeZUnit="nm">
    <Channel SamplesPerPixel="1" EmissionWavelength="461"/><Channel/>{}
    <Plane TheZ="0" TheC="1" TheT="0"/></Pixels></Image></OME>"""
    part = '<TiffData FirstT="{}" IFD="0" PlaneCount="6"><UUID FileName="b">{}</UUID></TiffData>'
    yield start.format(1, "<TiffData/>").encode()
    yield start.format(2, part.format(0, "b") + part.format(1, "a")).encode()


def imagej_seeds() -> Iterator[bytes]:
    yield b"ImageJ=1.54f\nimages=6\nslices=6\nunit=\\u00B5m\nspacing=0.3\nmin=0\nmax=9\n"
    yield b"ImageJ=1.11a\nimages=6\nchannels=2\nframes=3\nmode=composite\norder=tcz"
    yield b"ImageJ=1.11a\nimages=6\nunit=nm\nzunit=micron\nxorigin=3\ncf=0\nc0=-32768\nfps=2"
    yield b'{"shape": [2, 3, 4, 5], "axes": "CZYX", "note": "tifffile"}'


def fuzz_description(data: bytes, rng: random.Random) -> None:
    options = {"description": data, "metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(file := io.BytesIO(), PIXELS, resolution=(2, 2), **options)
    rewrite(images.read(file.getvalue(), LIMITS), ".tif", rng)


def table_seeds() -> Iterator[bytes]:
    yield from (b"# a PSF\nx y z\n1 2 1\n2 4e0 2\n", b"0,5;1,5\r\n2,5;3\r\n", b"[[1, 2],\n [3, 4]]")
    yield from ('"1"\t"2"\n'.encode("utf-16"), b'n,angle,note\n1,0.5,"a, b"\n2,1,c')


def fuzz_table(data: bytes, rng: random.Random) -> None:
    assert parse_table(data.decode("utf-8-sig", "replace"), rng.choice(["", "angle"])).ndim == 2


def config_seeds() -> Iterator[bytes]:
    yield from (re.sub(rb"#.*\n", b"", path.read_bytes()) for path in configs.built_in().values())
    yield b"model: &a {range: [0, 1]}\ncommands:\n  deblur:\n    degradation: {blur: [[1, 2]]}\n"
    yield b'limits: {pixels: 1e9, config_depth: 5}\ndegradation: {angles: "0:180:9", seed: 1}\n'


def fuzz_config(data: bytes, rng: random.Random) -> None:
    with tempfile.NamedTemporaryFile(suffix=".yaml") as file:
        file.write(data)
        file.flush()
        configs.load(rng.choice(["denoise", "deblur", "ct"]), Path(file.name))


def blur_seeds() -> Iterator[bytes]:
    yield from b"gaussian:1.5,7 box:3 disk:5/2 motion:9,30 varying:0.5,2,1,21 auto:15".split()
    yield from b"widefield:1.4,520,1.515 confocal:0.8,488".split()


def fuzz_blur(data: bytes, rng: random.Random) -> None:
    blur = GivenBlur(data.decode(errors="surrogateescape"), LIMITS)
    spacing, origin = rng.choice([None, (3, 1, 1)]), Origin(voxel=(0.3, 0.1, 0.1))
    psf = blur.fitted(Shot(np.broadcast_to(0, (1, 9, 33, 33)), origin, spacing), exact=False).psf
    assert np.isclose(psf.sum(), 1), "the PSF does not sum to 1"


def noise_seeds() -> Iterator[bytes]:
    yield from b"gaussian:25/255 impulse:0.3 poisson:30 rayleigh gaussian".split()


def fuzz_noise(data: bytes, rng: random.Random) -> None:
    level = parse_noise(data.decode(errors="surrogateescape")).level
    assert level is None or 0 <= level < np.inf, "the level is not a finite number"


PARSERS: dict[str, tuple[Callable[[], Iterator[bytes]], Callable[[bytes, random.Random], None]]] = {
    "png": (png_seeds, fuzz_png),
    "jpeg": (jpeg_seeds, fuzz_jpeg),
    "mpf": (mpf_seeds, fuzz_mpf),
    "jpegxl": (jpegxl_seeds, fuzz_jpegxl),
    "avif": (avif_seeds, fuzz_avif),
    "gif": (gif_seeds, fuzz_gif),
    "fits": (fits_seeds, fuzz_fits),
    "bart": (bart_seeds, fuzz_bart),
    "exif": (exif_seeds, fuzz_exif),
    "xmp": (xmp_seeds, fuzz_xmp),
    "ome": (ome_seeds, fuzz_description),
    "imagej": (imagej_seeds, fuzz_description),
    "tables": (table_seeds, fuzz_table),
    "configs": (config_seeds, fuzz_config),
    "blur": (blur_seeds, fuzz_blur),
    "noise": (noise_seeds, fuzz_noise),
}


class Hang(BaseException):
    """Not an Exception, which the readers would take for damage."""


def _hang(*_: object) -> None:
    raise Hang


def fuzz(
    parser: str, seed: int, goes_on: Callable[[int], bool]
) -> tuple[Counter[str], dict[str, tuple[bytes, str]]]:
    """The counts of cases, and an input and a message for each place that failed."""
    rng, (seeds, run) = random.Random(seed), PARSERS[parser]
    originals, counts, faults = list(seeds()), Counter[str](), dict[str, tuple[bytes, str]]()
    signal.signal(signal.SIGPROF, _hang)
    while goes_on(counts.total()):
        data = mutated(rng.choice(originals), originals, rng)
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            with collected_warnings(), np.errstate(all="ignore"):
                run(data, rng)
            counts["accepted"] += 1
        except RestoreError:
            counts["refused"] += 1
        except (Exception, Hang) as error:
            counts["failed"] += 1
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
            if place not in faults or len(data) < len(faults[place][0]):
                faults[place] = data, str(error)[:200]
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    return counts, faults


def main() -> int:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parser", choices=PARSERS)
    arguments.add_argument("seconds", type=float)
    arguments.add_argument("--seed", type=int, default=random.randrange(10**6))
    given = arguments.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    end = time.monotonic() + given.seconds
    counts, faults = fuzz(given.parser, given.seed, lambda _: time.monotonic() < end)
    print(f"{given.parser}, seed {given.seed}: {counts.total():,} cases, {dict(counts)}")
    for place, (data, message) in faults.items():
        print(f"{place}: {message}\n    {data!r}")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
