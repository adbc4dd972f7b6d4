"""The scientific formats. Each file is written and read back by its own library."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import h5py
import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from pydicom.pixels import apply_modality_lut
from specimens import noise, passed_through

from imrestore.config import Limits
from imrestore.io import images
from imrestore.io.lazy import DiskArray

SMOOTH = ("--model", "rof", "--prior", "tv", "--lambda", 9, "--max-iter", 4, "--tol", 0)
DOUBLE = ("--factor", 2, "--prior", "tv", "--max-iter", 1, "--tol", 0)
VALUES = {
    "fits": fits.getdata,
    "fits.gz": fits.getdata,
    "nii": lambda path: nibabel.load(path).get_fdata().T,
    "nii.gz": lambda path: nibabel.load(path).get_fdata().T,
    "dcm": lambda path: apply_modality_lut((d := pydicom.dcmread(path)).pixel_array, d),
    "mrc": mrcfile.read,
    "map": mrcfile.read,
    "h5": lambda path: h5py.File(path)["data"][...],
    "zarr": lambda path: zarr.open_group(path, mode="r")["0"][...],
    "tif": tifffile.imread,
    "npy": np.load,
}
FORMATS = ["fits", "fits.gz", "nii", "nii.gz", "dcm", "mrc", "h5", "zarr"]


def values(path):
    return VALUES[Path(path).name.partition(".")[2]](str(path))


def stack(cli, suffix, dtype="u2", shape=(5, 12, 14)):
    described = {"axes": "ZYX"[-len(shape) :], "unit": "um", "spacing": 2.0}
    pixels = noise(shape, dtype)
    tifffile.imwrite("a.tif", pixels, imagej=True, resolution=(2, 4), metadata=described)
    passed_through(cli, "a.tif", f"a.{suffix}")
    return pixels


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_values_and_voxels_go_there_and_back(cli, suffix, dtype):
    pixels = stack(cli, suffix, dtype)
    slack = np.ptp(pixels) / 65535 if (suffix, dtype) == ("dcm", "f4") else 0
    assert abs(values(f"a.{suffix}") - pixels.astype(float)).max() <= slack
    for other in (suffix, "tif", "npy"):
        passed_through(cli, f"a.{suffix}", f"b.{other}")
        assert abs(values(f"b.{other}") - pixels.astype(float)).max() <= slack
    if "fits" not in suffix:
        assert images.read(Path("b.tif"), Limits()).spacing == pytest.approx((2, 0.25, 0.5))
    if suffix == "mrc":
        assert mrcfile.validate("a.mrc") and mrcfile.validate("b.mrc")


@pytest.mark.parametrize("name", ["M13.fits", "anatomical.nii", "CT_small.dcm", "EMD-3197.map"])
def test_real_files(cli, data_folder, name):
    if not (source := data_folder / "science" / name).exists():
        pytest.skip("the science samples are absent")
    for output in (name, "o.tif"):
        passed_through(cli, source, output)
        assert np.array_equal(values(output), values(source))


@pytest.mark.parametrize("suffix", ["fits", "mrc", "h5", "zarr"])
def test_large_files_are_streamed(cli, suffix):
    stack(cli, suffix, shape=(500, 600))
    assert isinstance(images.read(Path(f"a.{suffix}"), Limits(), lambda _: False).pixels, DiskArray)
    cli("denoise", f"a.{suffix}", *SMOOTH, "-o", "whole.tif")
    ran = cli("denoise", f"a.{suffix}", *SMOOTH, "-o", f"b.{suffix}", "--max-memory", "4M")
    assert "in tiles" in ran.err
    assert abs(values(f"b.{suffix}") - values("whole.tif").astype(int)).max() <= 1


@pytest.mark.parametrize("suffix", FORMATS[:-1])
def test_cut_files_and_large_claims_are_refused(cli, suffix):
    stack(cli, suffix, shape=(60, 70))
    cli("denoise", f"a.{suffix}", "--set", "limits.pixels=99").fails(1, "limits.pixels")
    Path(f"cut.{suffix}").write_bytes(Path(f"a.{suffix}").read_bytes()[:-3000])
    cli("denoise", f"cut.{suffix}").fails(1, "cut short")


def test_a_missing_library_is_named_before_any_work(cli, noisy, monkeypatch):
    stack(cli, "fits")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    for arguments in (("a.fits",), (noisy, "-o", "o.h5")):
        cli("denoise", *arguments).fails(1, "pip install 'imrestore[science]'")
    assert not list(Path().glob("*.csv"))[1:]


def test_other_runs_load_no_such_library(cli, noisy):
    code = "import sys, imrestore.cli.app as a; a.run(['denoise', '.']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"astropy", "nibabel", "pydicom", "mrcfile", "h5py", "zarr"}


def test_fits_keeps_its_scale_sky_and_extensions(cli):
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval = ["RA---TAN", "DEC--TAN"], [250, 36]
    sky.wcs.crpix, sky.wcs.cdelt = [3, 4], [-0.01, 0.01]
    image = fits.ImageHDU(noise((12, 14), "i2"), sky.to_header(), "SCI")
    image.header["BSCALE"], image.header["BZERO"] = 0.25, 100
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    packed = fits.CompImageHDU(noise((9, 9), "u2"), name="DQ")
    fits.HDUList([fits.PrimaryHDU(), image, table, packed]).writeto("a.fits", checksum=True)
    for options, warning in (
        ((), "checksums"),
        (("--depth", 32), "checksums"),
        (("--dataset", "dq"), "tile compression"),  # whose checksum is that of the packed table
    ):
        assert warning in passed_through(cli, "a.fits", "b.fits", *options)
        with fits.open("b.fits", disable_image_compression=True) as new:
            assert 0 not in [hdu.verify_checksum() for hdu in new]  # 0: it is stale
        with fits.open("a.fits") as old, fits.open("b.fits") as new:
            new.verify("exception")
            assert all(np.array_equal(a.data, b.data) for a, b in zip(old, new, strict=True))
    assert "other extensions" in passed_through(cli, "a.fits", "b.tif")
    assert np.array_equal(values("b.tif"), 0.25 * noise((12, 14), "i2") + 100)
    cli("upscale", "a.fits", *DOUBLE, "-o", "c.fits")
    corner = WCS(fits.getheader("c.fits", 1)).wcs_pix2world([[27.5, 23.5]], 0)
    assert corner == pytest.approx(sky.wcs_pix2world([[13.5, 11.5]], 0), abs=1e-9)


def test_blank_fits_pixels_are_missing(cli):
    pixels = np.full((9, 9), 7, "i2")
    pixels[4, 4] = -999
    fits.PrimaryHDU(pixels, fits.Header({"BLANK": -999})).writeto("a.fits")
    assert cli("denoise", "a.fits", *SMOOTH, "-o", "b.fits").status == 0
    assert np.array_equal(fits.getdata("b.fits", do_not_scale_image_data=True), pixels)
    assert cli("denoise", "a.fits", *SMOOTH, "-o", "b.tif", "--depth", 32).status == 0
    assert np.allclose(values("b.tif"), np.where(pixels < 0, np.nan, 7), atol=0.01, equal_nan=True)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_its_affine_slope_and_times(cli, kind):
    affine = np.array([[0, -2, 0, 9], [1, 0, 0, -4], [0, 0, 3, 5], [0, 0, 0, 1.0]])
    image = kind(noise((8, 9, 5, 2), "i2"), affine)
    image.header.set_slope_inter(0.5, -3)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.to_filename("a.nii.gz")
    for options in (("--depth", 32), ()):
        assert passed_through(cli, "a.nii.gz", "b.nii.gz", *options) == ""
        assert np.array_equal(values("b.nii.gz"), values("a.nii.gz"))
    old, new = nibabel.load("a.nii.gz"), nibabel.load("b.nii.gz")
    assert new.header == old.header and new.header.extensions == old.header.extensions
    assert "2 frames" in cli("upscale", "a.nii.gz", *DOUBLE).err
    finer = nibabel.load("a.restored.nii.gz").affine
    assert finer @ [15.5, 17.5, 4, 1] == pytest.approx(affine @ [7.5, 8.5, 4, 1])


def test_dicom_results_are_one_new_derived_series(cli):
    stack(cli, "dcm", "i2", (12, 14))
    old, pixels = pydicom.dcmread("a.dcm"), noise((12, 14), "i2") // 32
    pixels[:2] = -2000
    old.ImageType, old.PatientName = ["ORIGINAL", "PRIMARY", "AXIAL"], "Test^Only"
    old.RescaleSlope, old.RescaleIntercept, old.PixelData = 2, -1024, pixels.tobytes()
    old.add_new("PixelPaddingValue", "SS", -2000)
    old.compress(pydicom.uid.RLELossless)
    Path("in").mkdir()
    for name in ("1", "2"):
        old.save_as(f"in/{name}")
        assert cli("denoise", f"in/{name}", *SMOOTH, "-o", "out/").status == 0
    one, two = (pydicom.dcmread(f"out/{name}.dcm") for name in "12")
    assert one.ImageType == ["DERIVED", "SECONDARY", "AXIAL"] and one.PatientName == "Test^Only"
    assert one.SeriesInstanceUID == two.SeriesInstanceUID != old.SeriesInstanceUID
    assert len({each.SOPInstanceUID for each in (old, one, two)}) == 3
    assert one.file_meta.MediaStorageSOPInstanceUID == one.SOPInstanceUID
    assert one.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
    assert (one.StudyInstanceUID, one.RescaleSlope) == (old.StudyInstanceUID, 2)
    assert (one.pixel_array[:2] == -2000).all() and one.pixel_array[2:].std() < pixels[2:].std()
    for output, options in (("b.nii", ()), ("b.dcm", ("--depth", 32))):
        passed_through(cli, "in/1", output, *options)
        assert np.array_equal(values(output)[2:], 2.0 * pixels[2:] - 1024)
    assert np.isnan(values("b.nii")[:2]).all()
    assert cli("score", "b.nii", "in/1", "--peak", 4095).out.startswith("PSNR inf")


@pytest.mark.parametrize("syntax", ["JPEGLosslessSV1", "JPEGLSLossless"])
def test_signed_dicom_in_lossless_jpeg(cli, syntax):
    stack(cli, "dcm", "i2", (12, 14))
    dataset, pixels = pydicom.dcmread("a.dcm"), noise((12, 14), "i2") // 16
    bits = pixels.view("u2") & 0xFFF
    if "LS" in syntax:
        packed = imagecodecs.jpegls_encode(bits)
    else:
        packed = imagecodecs.jpeg8_encode(bits, lossless=True, bitspersample=12)
    dataset.BitsStored, dataset.HighBit = 12, 11
    dataset.PixelData = pydicom.encaps.encapsulate([bytes(packed)])
    dataset.file_meta.TransferSyntaxUID = getattr(pydicom.uid, syntax)
    dataset.save_as("a.dcm")
    passed_through(cli, "a.dcm", "b.dcm")
    assert np.array_equal(values("b.dcm"), pixels)


def test_hdf5_keeps_the_rest_of_its_file(cli):
    with h5py.File("a.h5", "w") as file:
        file.attrs["lab"], file["other"], file["x"] = "here", noise((6, 6)), np.arange(14)
        data = file.create_dataset("g/image", data=noise((12, 14), "u2"), compression="gzip")
        data.attrs["exposure"] = np.float32(2)
        file["x"].make_scale()
        data.dims[1].attach_scale(file["x"])
        file["link"] = h5py.SoftLink("/g/image")
    with h5py.File("far.h5", "w") as file:
        file["data"] = h5py.ExternalLink("a.h5", "/g/image")
    cli("denoise", "far.h5", "--dataset", "data").fails(1, "lies in")
    cli("denoise", "a.h5").fails(1, "--dataset", "g/image, other")
    cli("denoise", "a.h5", "--dataset", "nope").fails(1, "no image 'nope'")
    for options in (("/g/image",), ("link", "--depth", 32)):
        assert passed_through(cli, "a.h5", "b.h5", "--dataset", *options) == ""
        with h5py.File("b.h5") as file:
            data = file["link"]
            assert np.array_equal(data, noise((12, 14), "u2")) and data.compression == "gzip"
            assert (file.attrs["lab"], data.attrs["exposure"]) == ("here", 2)
            assert data.dims[1][0].name == "/x" and np.array_equal(file["other"], noise((6, 6)))


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_labels_and_gets_a_new_pyramid(cli, version):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    scales = [{"type": "scale", "scale": [1, 100 * k, 100 * k]} for k in (1, 2)]
    levels = [{"path": str(i), "coordinateTransformations": [s]} for i, s in enumerate(scales)]
    described = {"multiscales": [{"axes": axes, "datasets": levels}], "omero": {"id": 1}}
    described = {"ome": described} if version == 3 else described
    root = zarr.create_group("a.ome.zarr", zarr_format=version, attributes=described)
    for name, shape in (("0", (2, 12, 15)), ("1", (2, 6, 7)), ("labels/cells/0", (12, 15))):
        root.create_array(name, data=noise(shape, "u2"))
    zarr.consolidate_metadata("a.ome.zarr")
    assert images.read(Path("a.ome.zarr"), Limits()).voxel == {"Y": 0.1, "X": 0.1}
    assert "2 channels" in cli("denoise", "a.ome.zarr", *SMOOTH, "--depth", 32).err
    new = zarr.open_group("a.restored.ome.zarr", mode="r", use_consolidated=True)
    means = new["0"][..., :14].reshape(2, 6, 2, 7, 2).mean((2, 4))
    assert new["1"][...] == pytest.approx(means) and means.mean() > 1e4
    assert new.attrs.asdict() == described
    assert np.array_equal(new["labels/cells/0"][...], noise((12, 15), "u2"))
    cli("upscale", "a.ome.zarr", *DOUBLE, "-o", "b.zarr")
    assert images.read(Path("b.zarr"), Limits()).voxel == {"Y": 0.05, "X": 0.05}
    cli("denoise", "a.ome.zarr/0", "-o", "a.ome.zarr").fails(2, "holds an input")


def test_a_plain_zarr_array(cli):
    zarr.create_array("a.zarr", data=noise((12, 14), "f4"), attributes={"mine": 1})
    passed_through(cli, "a.zarr", "b.zarr")
    new = zarr.open_array("b.zarr")
    assert np.array_equal(new[...], noise((12, 14), "f4")) and new.attrs["mine"] == 1
