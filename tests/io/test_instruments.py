"""Missing values, geometry, series and damage, in what instruments write."""

import bz2
import gzip
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numcodecs
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from conftest import save
from PIL import Image, ImageCms
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from scipy import sparse
from scipy.io import savemat
from skimage.transform import radon

from imrestore.config import Limits
from imrestore.io import images

RAMP = np.linspace(100, 160, 24) * np.ones((24, 1))
AS_IT_IS = ("--max-iter", 0)
GAP = np.s_[8:12, 8:12]


def marked(value, dtype="f4"):
    values = RAMP.astype(dtype)
    values[GAP] = value
    return values


@pytest.mark.parametrize(
    ("stored", "attributes", "truth"),
    [
        (marked(-999), {"missing_value": -999.0}, RAMP),
        (marked(9999), {"valid_range": [0.0, 500.0]}, RAMP),
        (marked(-5), {"valid_min": 0.0}, RAMP),
        (RAMP.astype("u1").view("i1"), {"_Unsigned": "true"}, RAMP),
        (marked(-1, "i2"), {"_FillValue": -1, "scale_factor": 0.5, "add_offset": 7}, RAMP / 2 + 7),
    ],
)
@pytest.mark.parametrize("suffix", ["h5", "zarr"])
def test_the_climate_conventions(cli, stored, attributes, truth, suffix):
    if suffix == "h5":
        with h5py.File("in.h5", "w") as file:
            file.create_dataset("t", data=stored).attrs.update(attributes)
    else:
        zarr.create_array("in.zarr", data=stored, attributes=attributes)
    ran = cli("denoise", f"in.{suffix}", "-o", "out.tif", "--depth", 32, "--noise", "gaussian:1e-6")
    result = tifffile.imread("out.tif")
    assert ran.status == 0 and np.nanmax(abs(result - truth)) < 6
    assert np.isnan(result).sum() == (0 if "_Unsigned" in attributes else 16)


@pytest.mark.parametrize(("command", "zoom"), [("denoise", 1), ("upscale", 2)])
def test_gdal_marks_stay_and_do_not_spread(cli, command, zoom):
    tifffile.imwrite("in.tif", marked(-9999), extratags=[(42113, "s", 0, "-9999")])
    assert cli(command, "in.tif", "-o", "out.tif").status == 0
    with tifffile.TiffFile("out.tif") as file:
        values, gap = file.asarray(), np.kron(marked(0) == 0, np.ones((zoom, zoom))) > 0
        assert float(file.pages[0].tags[42113].value) == -9999
    assert (values[gap] == -9999).all() and values[~gap].min() > 95


@pytest.mark.parametrize("factor", [2, 1.5])
def test_the_scene_stays_in_its_place(cli, factor):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.01, "CDELT2": 0.01}
    fits.writeto("in.fits", RAMP, fits.Header(cards | {"CRPIX1": 3.0, "CRPIX2": 20.0}))
    with mrcfile.new("in.mrc", RAMP.astype("f")) as file:
        file.voxel_size, file.header.origin = 6, (100, 200, 300)
    for suffix in ("fits", "mrc"):
        assert cli("upscale", f"in.{suffix}", "--factor", factor, "-o", f"out.{suffix}").status == 0
    old, new = (WCS(fits.getheader(name)) for name in ("in.fits", "out.fits"))
    corner = 24 * factor - 0.5
    assert np.allclose(old.all_pix2world(23.5, -0.5, 0), new.all_pix2world(corner, -0.5, 0))
    with mrcfile.open("out.mrc") as file:
        assert file.header.origin.tolist() == (97 + 3 / factor, 197 + 3 / factor, 300)


def slices(folder, heights, number=1):
    """The files' names are not in the order of their heights."""
    series = generate_uid()
    Path(folder).mkdir(exist_ok=True)
    for height in heights:
        data = pydicom.Dataset()
        data.set_pixel_data((RAMP + 10 * height).astype("i2"), "MONOCHROME2", 16)
        data.file_meta.TransferSyntaxUID, data.SOPClassUID = ExplicitVRLittleEndian, CTImageStorage
        data.SeriesInstanceUID, data.SeriesNumber, data.SliceThickness = series, number, 1
        data.ImagePositionPatient, data.PixelSpacing = [4, 5, height], [0.5, 0.5]
        data.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        data.save_as(f"{folder}/{number}-{height * 7 % 11}.dcm", enforce_file_format=True)
    return series


def test_a_dicom_folder_is_one_volume(cli):
    slices("in", [0, 3, 6, 9, 12])
    assert cli("denoise", "in", "-o", "out.nii", *AS_IT_IS).status == 0
    volume = nibabel.load("out.nii")
    assert volume.get_fdata()[0, 0].tolist() == [100, 130, 160, 190, 220]
    assert np.allclose(volume.affine @ [0, 0, 4, 1], [-4, -5, 12, 1])  # NIfTI counts x and y back


def test_each_series_is_written_back_as_a_new_one(cli):
    old = {slices("in", [0, 3, 6]), slices("in", [0, 2, 4], 2)}
    cli("denoise", "in", "-o", "out.nii").fails(2, "2 series")
    assert cli("denoise", "in", "-o", "out/", *AS_IT_IS).status == 0
    written = [pydicom.dcmread(path) for path in Path("out").glob("*.dcm")]
    assert len(written) == 6 and len({data.SeriesInstanceUID for data in written} - old) == 2
    assert all(d.pixel_array[0, 0] == 100 + 10 * d.ImagePositionPatient[2] for d in written)


def test_a_missing_slice_is_noticed(cli):
    slices("in", [0, 3, 9, 12])
    cli("denoise", "in", "-o", "out.nii").fails(2, "unevenly")


def test_int64_and_bzip2_keep_their_values(cli):
    fits.writeto("a.fits", values := RAMP.astype("i8"))
    Path("in.fits.bz2").write_bytes(bz2.compress(Path("a.fits").read_bytes()))
    assert cli("denoise", "in.fits.bz2", "-o", "out.fits", *AS_IT_IS).status == 0
    assert np.array_equal(fits.getdata("out.fits"), values)


def test_a_gif_keeps_its_profile(cli):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    save("a.png", np.dstack([RAMP / 255, RAMP / 300, RAMP / 400]), icc_profile=profile)
    for source, target in (("a.png", "b.gif"), ("b.gif", "c.png")):
        assert cli("denoise", source, "-o", target, *AS_IT_IS).status == 0
    with Image.open("c.png") as image:
        assert image.info["icc_profile"] == profile


@pytest.mark.parametrize(
    ("key", "value"), [(b"NAXIS   =", 2**31 - 1), (b"NAXIS1  =", -64), (b"END      ", 0)]
)
def test_a_damaged_fits_header_is_refused(cli, key, value):
    fits.HDUList([fits.PrimaryHDU(RAMP), fits.ImageHDU(RAMP)]).writeto("in.fits")
    data = bytearray(Path("in.fits").read_bytes())
    at = data.index(key)
    data[at : at + 30] = key + b"%21d" % value if value else b" " * 30
    Path("in.fits").write_bytes(data)
    cli("denoise", "in.fits").fails(1, "damaged")


def test_a_wrong_checksum_is_noticed(cli):
    data = bytearray(gzip.compress(nibabel.Nifti1Image(RAMP, np.eye(4)).to_bytes()))
    data[-6] ^= 1
    Path("in.nii.gz").write_bytes(data)
    cli("denoise", "in.nii.gz").fails(1, "damaged")


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("a.czi", b"ZISRAWFILE"),
        ("a.nd2", b"\xda\xce\xbe\x0a"),
        ("a.lif", b"\x70\0\0\0\x10\0\0\0\x2a"),
        ("a.dm3", b"\0\0\0\3\0\0\1\0\0\0\0\1"),
        ("a.mat", b"MATLAB 5.0 MAT-file"),
    ],
)
def test_a_vendors_damaged_file_gets_one_line(cli, name, start):
    Path(name).write_bytes(start + bytes(range(200)))
    cli("denoise", name, "-o", "out.tif").fails(1, name)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["czi", "nd2", "lif", "dm3"])
def test_real_microscope_files(cli, data_folder, suffix):
    for path in (data_folder / "science").glob(f"*.{suffix}"):
        assert cli("denoise", path, "-o", "out.ome.tif", *AS_IT_IS).status == 0
        with tifffile.TiffFile("out.ome.tif") as file:
            assert "PhysicalSizeX" in file.ome_metadata and file.asarray().std() > 0


def bart(values):
    Path("in.cfl").write_bytes(values.astype("c8").tobytes("F"))
    Path("in.hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")


def test_only_mri_transforms_a_bart_volume(cli):
    volume = np.stack([RAMP * n for n in (1, 3, 2, 5)]) / 800
    bart(volume)
    assert cli("denoise", "in.cfl", "-o", "image.npy", *AS_IT_IS).status == 0
    assert np.allclose(np.load("image.npy"), volume, atol=1e-3)
    bart(np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(volume), norm="ortho")) + 1e-6j)
    cli("denoise", "in.cfl").fails(1, "complex")
    assert cli("mri", "in.cfl", "-o", "scan.npy", *AS_IT_IS).status == 0
    assert np.allclose(np.load("scan.npy"), volume, atol=1e-3)


def test_fastmri_is_cut_to_its_field_of_view(cli):
    image = np.pad(RAMP / 200, ((12, 12), (2, 2)))
    size = "<matrixSize><x>24</x><y>24</y></matrixSize>"
    with h5py.File("in.h5", "w") as file:
        kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho")) + 1e-6j
        file["kspace"] = np.stack([kspace] * 2)
        file["ismrmrd_header"] = (
            f'<h xmlns="urn:x"><encoding><reconSpace>{size}</reconSpace></encoding></h>'
        )
    assert cli("mri", "in.h5", "-o", "out.npy", *AS_IT_IS).status == 0
    assert np.allclose(np.load("out.npy"), [RAMP / 200] * 2, atol=1e-3)


def test_other_variables_do_not_stand_in_a_matlab_images_way(cli):
    huge = sparse.eye(10**5, format="csc")
    savemat("in.mat", {"m": RAMP, "s": huge, "a": {"inner": huge}})
    assert cli("denoise", "in.mat", "-o", "one.npy", *AS_IT_IS).status == 0
    savemat("in.mat", {"m": RAMP, "large": np.zeros((40, 40))})
    limit = ("--set", "limits.pixels=1000", *AS_IT_IS)
    assert cli("denoise", "in.mat", "--dataset", "m", "-o", "two.npy", *limit).status == 0
    cli("denoise", "in.mat", "--dataset", "large", *limit).fails(1, "limit")


@pytest.mark.parametrize("unit", [np.radians, np.asarray])
@pytest.mark.parametrize("step", [111.246, 180 / 47, 720 / 47, 40 / 47])
def test_the_unit_of_angles_is_found(cli, rng, unit, step):
    degrees = step * np.arange(47)
    phantom = np.zeros((32, 32))
    phantom[8:14, 10:22] = 1
    views = radon(phantom, degrees).T + rng.normal(0, 0.3, (47, 32))
    savemat("in.mat", {"sinogram": views.T, "theta": unit(degrees)})
    with h5py.File("in.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = views[:, None], unit(degrees)
    for name in ("in.mat", "in.h5"):
        assert np.allclose(images.read(Path(name), Limits()).scan.angles, degrees)


@pytest.mark.parametrize("leading", [(1,), (1, 1), (2,)])
def test_a_fits_mosaic_may_have_more_axes(cli, leading):
    stored = np.tile(np.array([[900, 500], [500, 100]], "u2"), (*leading, 12, 12))
    fits.writeto("in.fits", stored, fits.Header({"BAYERPAT": "RGGB"}))
    colours = images.read(Path("in.fits"), Limits()).pixels
    assert colours.reshape(-1, 3, 24, 24)[-1, :, 5, 5].tolist() == [900, 500, 100]
    assert cli("denoise", "in.fits", "-o", "out.fits").status == 0
    assert fits.getdata("out.fits").shape == stored.shape
    assert cli("upscale", "in.fits", "-o", "large.fits").status == 0
    assert fits.getdata("large.fits").shape[-3:] == (3, 48, 48)


def test_a_file_cannot_have_others_read_or_code_run(cli):
    with h5py.File("other.h5", "w") as file:
        file["flat"] = RAMP[None]
    with h5py.File("in.h5", "w") as file:
        file["exchange/data"] = np.stack([RAMP] * 5)
        file["exchange/data_white"] = h5py.ExternalLink("other.h5", "flat")
    cli("ct", "in.h5").fails(1, "other.h5")
    zarr.create_array("in.zarr", data=RAMP, zarr_format=2, filters=[numcodecs.Pickle()])
    cli("denoise", "in.zarr").fails(1, "in.zarr")
    levels = {"multiscales": [{"datasets": [{"path": "0"}, {"path": "../in.zarr"}]}]}
    zarr.create_group("pyramid.zarr", attributes=levels).create_array("0", data=RAMP)
    cli("denoise", "pyramid.zarr").fails(1, "not within")


@pytest.mark.parametrize("suffix", ["fits", "h5", "zarr", "nii"])
def test_no_other_array_shows_what_a_mask_erased(cli, suffix):
    secret = marked(1234.5)
    if suffix == "fits":
        table = fits.BinTableHDU(np.zeros(3, [("a", "i4")]), name="TABLE")
        parts = [fits.PrimaryHDU(secret), fits.ImageHDU(secret, name="A"), table]
        fits.HDUList([*parts, fits.ImageHDU(secret)]).writeto("in.fits")
    elif suffix == "nii":
        image = nibabel.Nifti1Image(secret.T, np.eye(4))
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, secret.tobytes()))
        nibabel.save(image, "in.nii")
    elif suffix == "h5":
        with h5py.File("in.h5", "w") as file:
            file["A"], file["raw/copy"], file["raw/note"] = secret, secret, "kept"
            file["thumbnail"] = secret.ravel().view("u1")
    else:
        group = zarr.create_group("in.zarr")
        for name in ("A", "copy"):
            group.create_array(name, data=secret, compressors=None)
    save("mask.png", secret > 1000)
    ran = cli(
        "inpaint", f"in.{suffix}", "--dataset", "A", "--mask", "mask.png", "-o", f"out.{suffix}"
    )
    assert ran.status == 0 and "erased" in ran.err
    out = Path(f"out.{suffix}")
    data = b"".join(path.read_bytes() for path in (out, *out.rglob("*")) if path.is_file())
    assert not any(np.full(4, 1234.5, order + "f4").tobytes() in data for order in "<>")
    assert np.allclose(images.read(out, Limits()).pixels, RAMP, atol=8)
    assert suffix != "h5" or b"kept" in data
    assert suffix != "fits" or len(fits.getdata(out, "TABLE")) == 3
