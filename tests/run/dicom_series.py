"""A small DICOM series."""

from pathlib import Path

import numpy as np
import pydicom
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid


def write_series(folder, prefix="", count=3, side=24):
    series, rng = generate_uid(), np.random.default_rng(0)
    Path(folder).mkdir(exist_ok=True)
    for height in range(count):
        data = pydicom.Dataset()
        data.set_pixel_data(rng.integers(900, size=(side, side), dtype="i2"), "MONOCHROME2", 16)
        data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        data.SOPClassUID = CTImageStorage
        data.SeriesInstanceUID = series
        data.ImagePositionPatient = [0, 0, height]
        data.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        data.PixelSpacing = [1, 1]
        data.save_as(f"{folder}/{prefix}{height}.dcm", enforce_file_format=True)
