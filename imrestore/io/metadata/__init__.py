"""Metadata that several formats carry, such as EXIF and OME-XML."""
