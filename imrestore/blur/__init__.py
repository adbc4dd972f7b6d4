"""Point spread functions (PSFs): those that are given, and the blind search for the others.

The blind search reads from `diagnosis` down:

- `blind` decides whether, and where, a picture is blurred. `choice` picks one PSF.
- `candidates` proposes PSFs: non-parametric ("free") ones
   by `search`, disks and Gaussians by `defocus`, straight
  lines by `spectra`, and others from `text` and light `streaks`.
- `scoring` rates each one: `trial` deconvolves a few `crops` quickly, and the network in `judge`
  predicts how much error that has removed.
"""
