"""After a hand-made mask, no copy of the old pixels survives."""

import base64
import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from conftest import save
from PIL import Image
from specimens import noise, passed_through, phone_photo, with_chunk, with_segment

GREY = np.full((32, 48), 0.5)
HOLE = np.pad(np.ones((6, 6), bool), ((13, 13), (21, 21)))
QUICK = ("--prior", "tv", "--max-iter", 10)
XMP = b"http://ns.adobe.com/xap/1.0/\0"
RAW = noise((20, 20)).tobytes()  # a preview with no signature


def preview():
    Image.fromarray(noise((20, 20))).save(file := io.BytesIO(), "jpeg")
    return file.getvalue()


OLD = preview()
TEXT = base64.b64encode(OLD)
LINES = b"&#xA;".join(TEXT[at : at + 72] for at in range(0, len(TEXT), 72))
TRACES = (OLD[-60:-20], RAW[100:140], TEXT[720:760], OLD[-60:-20].hex().encode())


def erased(cli, name, target=None, command=("inpaint",)):
    target = target or f"out{Path(name).suffix}"
    ran = cli(*command, name, "--mask", save("mask.png", HOLE), "-o", target, *QUICK)
    assert ran.status == 0, ran.err
    return Path(target).read_bytes(), ran.err


def exif_with(tag, value):
    tags = Image.Exif()
    tags.update({271: "Maker", 34665: {36867: "2020:01:02 03:04:05", tag: value}})
    return tags.tobytes()


def resource(number, body):
    return b"Photoshop 3.0\0" + struct.pack(">4sHHI", b"8BIM", number, 0, len(body)) + body


SEGMENTS = {
    "XMP thumbnail": (225, XMP + b"<d><xmp:Thumbnails>%b</xmp:Thumbnails></d>" % LINES),
    "unknown XMP": (225, XMP + b'<d acme:Before="%b"/>' % LINES),
    "extended XMP": (225, b"http://ns.adobe.com/xmp/extension/\0" + bytes(40) + TEXT),
    "maker note": (225, exif_with(37500, RAW)),
    "unknown EXIF": (225, exif_with(50000, RAW)),
    "Photoshop's EXIF": (237, resource(0x0422, RAW)),
    "IPTC": (237, resource(0x0404, b"\x1c\2\xca" + len(RAW).to_bytes(2) + RAW + b"\0")),
    "application": (228, b"FLIR\0" + RAW),
    "comment": (254, TEXT),
}


@pytest.mark.parametrize("place", SEGMENTS)
def test_a_preview_in_a_jpeg_goes_and_is_named(place, cli):
    with_segment(save("in.jpg", GREY), *SEGMENTS[place])
    passed_through(cli, "in.jpg", "kept.jpg")
    assert any(trace in Path("kept.jpg").read_bytes() for trace in TRACES)
    data, warnings = erased(cli, "in.jpg")
    assert not any(trace in data for trace in TRACES)
    assert "could show what the mask erased" in warnings


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif", "jxl", "jp2"])
def test_captions_stay_in_any_format_and_previews_do_not(suffix, cli):
    packet = b'<d dc:title="A lake" GImage:Data="%b"/>' % TEXT
    save("in.png", GREY, exif=exif_with(37500, RAW) + OLD)  # with bytes that no tag points to
    with_chunk("in.png", b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + packet)
    data, _ = erased(cli, "in.png", f"out.{suffix}")
    assert not any(trace in data for trace in TRACES)
    assert all(text in data for text in (b"A lake", b"Maker", b"2020:01:02"))


@pytest.mark.parametrize(
    "command", [("inpaint",), ("fix", "--steps", "dust")], ids=["mask", "view"]
)
def test_what_follows_a_jpeg_goes(command, cli):
    phone_photo("in.jpg", GREY, video=b"\0\0\0\x18ftypmp42" + OLD)
    data, warnings = erased(cli, "in.jpg", command=command)
    assert data.count(b"\xff\xd8") == 1 and data.endswith(b"\xff\xd9")
    assert b"hdrgm:V" not in data and b"MPF" not in data and b"MotionPhoto" not in data
    assert "gain map" in warnings and "video" in warnings


def test_png_chunks_with_previews_go(cli):
    profile = b"Raw profile type exif\0\0" + zlib.compress(b"\nexif\n" + OLD.hex().encode())
    save("in.png", GREY)
    for kind, body in ((b"zTXt", profile), (b"mkBt", RAW), (b"tEXt", b"Title\0A lake")):
        with_chunk("in.png", kind, body)
    data, _ = erased(cli, "in.png")
    assert b"A lake" in data and b"zTXt" not in data and b"mkBt" not in data


def test_a_preview_in_the_tags_of_any_tiff_page_goes(cli):
    packet = b'<d acme:Before="%b"/>' % TEXT
    with tifffile.TiffWriter("in.tif") as tif:
        for _ in range(2):
            tags = [(700, 1, len(packet), packet, False)]
            options = {"resolution": (300, 300), "metadata": None, "description": TEXT}
            tif.write(np.eye(32, 48, dtype="u1"), extratags=tags, **options)
    data, _ = erased(cli, "in.tif")
    assert data.count(b"acme:Before") == 2 and not any(trace in data for trace in TRACES)


def test_a_dicom_loses_its_private_preview_and_overlay(cli):
    passed_through(cli, save("in.png", GREY), "in.dcm")
    dataset = pydicom.dcmread("in.dcm")
    dataset.private_block(0x0009, "ACME", create=True).add_new(
        0x10, "OB", OLD + bytes(len(OLD) % 2)
    )
    dataset.add_new(0x60003000, "OW", RAW)
    dataset.PatientName = "Test^Only"
    dataset.save_as("in.dcm")
    data, _ = erased(cli, "in.dcm")
    assert b"Test^Only" in data and not any(trace in data for trace in TRACES)


def test_neither_alpha_nor_the_colours_under_it_keep_what_was_erased(cli):
    alpha = np.where(HOLE & np.eye(32, 48, 8, dtype=bool), 0, 1)
    alpha[0] = 0
    colours = np.where(alpha, 0.5, 1)
    erased(cli, save("in.png", np.dstack([colours, alpha])))
    after = np.array(Image.open("out.png"))
    assert (after[HOLE] == (128, 255)).all() and (after[0] == (255, 0)).all()


def test_what_an_eraser_all_but_hid_does_not_come_back(cli):
    alpha = np.where(HOLE, 0.03, 1)
    alpha[16, 24] = 0
    save("in.png", np.dstack([np.where(HOLE, 1, 0.5), alpha]), exif=exif_with(37500, RAW))
    assert "maker notes" in cli("inpaint", "in.png", "-o", "out.png", *QUICK).err
    assert (np.array(Image.open("out.png")) == (128, 255)).all()


def test_a_jpeg_mask_marks_no_more_than_was_painted(cli):
    Image.fromarray(noise(GREY.shape)).save("in.png")
    cli("inpaint", "in.png", "--mask", save("mask.jpg", HOLE), "-o", "out.png", *QUICK)
    changed = np.array(Image.open("out.png")) != noise(GREY.shape)
    assert changed[HOLE].mean() > 0.9 and not changed[~HOLE].any()


def _fits_with(image, other):
    from astropy.io import fits

    fits.HDUList([fits.PrimaryHDU(image), fits.ImageHDU(other)]).writeto("in.fits")
    return "in.fits", "--dataset", "0"


def _hdf5_with(image, other):
    import h5py

    with h5py.File("in.h5", "w") as file:
        file["data"] = image
        file["more/raw"] = other
    return "in.h5", "--dataset", "data"


def _zarr_with(image, other):
    import zarr

    group = zarr.open_group("in.zarr")
    for name, values in (("data", image), ("more/raw", other)):
        group.create_array(name, data=values, compressors=None)
    return "in.zarr", "--dataset", "data"


def _nifti_with(image, other):
    import nibabel

    volume = nibabel.Nifti1Image(image, np.eye(4))
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, other.tobytes()))
    volume.to_filename("in.nii")
    return ("in.nii",)


@pytest.mark.slow
@pytest.mark.parametrize("saved", [_fits_with, _hdf5_with, _zarr_with, _nifti_with])
def test_no_bytes_of_a_scientific_file_keep_what_was_erased(saved, cli):
    image = np.full((32, 32), 9, "u1")
    image[12:20, 12:20] = 201
    name, *options = saved(image, image.copy())
    Image.fromarray(image > 100).save("mask.png")
    out = Path(name).with_stem("out")
    ran = cli("inpaint", name, *options, "--mask", "mask.png", "-o", str(out), "--prior", "tv")
    assert ran.status == 0 and "what the mask erased" in ran.err

    def shows_it(path):
        files = [each for each in (path, *path.rglob("*")) if each.is_file()]
        return any(bytes([201] * 8) in each.read_bytes() for each in files)

    assert shows_it(Path(name)) and not shows_it(out)
