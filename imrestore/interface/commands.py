"""The steps that are commands. Each is the module of its name in `imrestore.steps`."""

# What `imrestore --help` says of each. It is here so that the help need not load them.
STEPS = {
    "fix": "Find what is wrong with a picture, and mend it: noise, JPEG artefacts and blur.",
    "denoise": "Remove noise. Its kind and level are estimated.",
    "deblur": "Undo a blur. It is estimated unless --blur gives it.",
    "upscale": "Enlarge an image by any factor.",
    "inpaint": "Fill missing pixels, and keep the others exact.",
    "merge": "Align several shots of one scene, and make one picture with less noise.",
    "ct": "Reconstruct slices from a sinogram (detector, angle) or from projections.",
    "mri": "Reconstruct an image from complex k-space (coil, row, column).",
}
WITHIN_FIX = ("dust",)  # the steps that are not commands
REPAIRS = ("hot-pixels", "banding")
