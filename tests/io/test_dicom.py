"""A DICOM result means what its source meant."""

from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.pixels import apply_modality_lut

from imrestore.io.formats.dicom.values import put_line, stored_like

RAMP = np.linspace(-1000, 2000, 24).round() * np.ones((24, 1))
AS_IT_IS = ("--max-iter", 0, "--noise", "gaussian:1e-6", "--repairs", "none")


def mapping(slope, intercept=0.0):
    item = pydicom.Dataset()
    item.RealWorldValueSlope, item.RealWorldValueIntercept = slope, intercept
    return item


def series(stored, *attributes):
    """Writes a slice for each dictionary of attributes, and returns them."""
    Path("in").mkdir()
    series_uid, slices = uid.generate_uid(), []
    for number, own in enumerate(attributes):
        data = pydicom.Dataset()
        data.set_pixel_data(stored, "MONOCHROME2", 16)
        data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        data.SOPClassUID, data.SeriesInstanceUID = uid.CTImageStorage, series_uid
        data.ImagePositionPatient, data.PixelSpacing = [0, 0, 2 * number], [1, 1]
        data.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        data.update({"Modality": "CT", "RescaleSlope": 1, "RescaleIntercept": 0} | own)
        data.save_as(f"in/{number}.dcm", enforce_file_format=True)
        slices.append(data)
    return slices


def pet(stored):
    return series(
        stored,
        *(
            {"Modality": "PT", "RescaleSlope": s, "RealWorldValueMappingSequence": [mapping(3 * s)]}
            for s in (0.25, 1.5, 7.0)
        ),
    )


def real_world(stored, holder):
    (item,) = holder.RealWorldValueMappingSequence
    return stored * item.RealWorldValueSlope + item.RealWorldValueIntercept


@pytest.mark.parametrize("stored", [RAMP.astype("i2"), (RAMP + 1500).astype("u2")])
def test_pet_keeps_its_zero_and_its_real_world_values(cli, stored):
    sources = pet(stored)
    assert cli("denoise", "in", "-o", "out/", *AS_IT_IS).status == 0
    assert cli("denoise", "in", "-o", "all.dcm", *AS_IT_IS).status == 0
    whole, parts = pydicom.dcmread("all.dcm"), sorted(Path("out").glob("*.dcm"))
    for number, (old, new) in enumerate(zip(sources, map(pydicom.dcmread, parts), strict=True)):
        truth = real_world(stored, old)
        assert new.RescaleIntercept == 0 and new.PixelRepresentation == old.PixelRepresentation
        assert np.allclose(real_world(new.pixel_array, new), truth, atol=1)
        frame = whole.PerFrameFunctionalGroupsSequence[number]
        assert np.allclose(real_world(whole.pixel_array[number], frame), truth, atol=1)


def test_values_that_outgrow_their_slope_get_a_larger_one(cli):
    source = pet(RAMP.astype("i2"))[0]
    stored, line = stored_like(source, 20 * RAMP)
    put_line(source, line, stored)
    assert source.RescaleIntercept == 0
    assert np.allclose(real_world(stored, source), 60 * RAMP, atol=2)


def test_a_capture_of_several_frames_is_unsigned_and_names_its_unit(cli):
    stored = RAMP.astype("i2")
    stored[:4] = -2000
    series(stored, *[{"RescaleIntercept": -24, "PixelPaddingValue": -2000}] * 3)
    nibabel.save(nibabel.Nifti1Image(np.dstack([stored.T - 24] * 3), np.eye(4)), "in.nii")
    for source, unit in (("in.nii", "US"), ("in", "HU")):
        assert cli("denoise", source, "-o", f"{unit}.dcm", *AS_IT_IS).status == 0
        result = pydicom.dcmread(f"{unit}.dcm")
        assert (result.PixelRepresentation, result.RescaleType) == (0, unit)
        assert abs(apply_modality_lut(result.pixel_array, result) - (stored - 24)).max() <= 1
    assert (result.pixel_array[:, :4] == result.PixelPaddingValue).all()


def test_cosines_that_differ_in_their_last_digit_are_one_orientation(cli):
    cosines = [[1, 0, 0, 0, c, -0.26225] for c in (0.964999, 0.965001, 0.964999, 0.965001)]
    series(RAMP.astype("i2"), *({"ImageOrientationPatient": each} for each in cosines))
    assert cli("denoise", "in", "-o", "out.nii", *AS_IT_IS).status == 0
    volume = nibabel.load("out.nii")
    assert volume.shape == (24, 24, 4)
    assert volume.header["qform_code"] == 0  # which cannot hold the tilt


def test_a_modality_table_is_applied_once(cli):
    (source,) = series((RAMP > 0).astype("u2"), {})
    table = pydicom.Dataset()
    table.add_new("LUTDescriptor", "US", [2, 0, 16])
    table.add_new("LUTData", "US", [700, 300])
    del source.RescaleSlope, source.RescaleIntercept
    source.ModalityLUTSequence = [table]
    source.save_as("in.dcm", enforce_file_format=True)
    assert cli("upscale", "in.dcm", "-o", "out.dcm", *AS_IT_IS[:2]).status == 0
    assert cli("denoise", "in.dcm", "-o", "out.nii", *AS_IT_IS).status == 0
    result = pydicom.dcmread("out.dcm")
    larger = apply_modality_lut(result.pixel_array, result)
    for values in (larger, nibabel.load("out.nii").get_fdata().T):
        assert values[0, [0, -1]] == pytest.approx([700, 300], abs=5)


def test_missing_floats_become_padding(cli):
    values = np.where(RAMP > 1500, np.nan, RAMP / 7)
    np.save("in.npy", values)
    assert cli("denoise", "in.npy", "-o", "out.dcm", *AS_IT_IS).status == 0
    result = pydicom.dcmread("out.dcm")
    missing = result.pixel_array == result.PixelPaddingValue
    found = np.where(missing, np.nan, apply_modality_lut(result.pixel_array, result))
    assert np.allclose(found, values, atol=0.01, equal_nan=True)
