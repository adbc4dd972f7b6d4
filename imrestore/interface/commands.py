"""The steps that are commands. Each is the module of its name in `imrestore.steps`."""

# What `imrestore --help` says of each. It is here so that the help need not load them.
STEPS = {
    "fix": "Find what is wrong with a picture, and mend it: noise, JPEG artefacts and blur.",
    "denoise": "Remove noise. Its kind and level are estimated.",
    "deblur": "Undo a blur. It is estimated unless --blur gives it.",
    "upscale": "Enlarge an image by a whole factor.",
    "inpaint": "Fill missing pixels, and keep the others exact.",
    "ct": "Reconstruct slices from a parallel-beam sinogram (detector, angle) or projections.",
    "mri": "Reconstruct an image from complex k-space (coil, row, column).",
}
REPAIRS = ("hot-pixels", "banding")
