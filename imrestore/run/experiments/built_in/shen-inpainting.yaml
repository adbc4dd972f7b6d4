version: 1
title: "Shen, inpainting: a missing block of 31 by 31 pixels"
notes: >
  The slides show pictures and print no figures. Their rivals, Xu's algorithm and Photoshop, are
  not described, so our other methods stand beside the dictionary. PSNR is of the whole picture.
command: inpaint
simulate: true
images: [{name: Barbara, crop: [300, 340, 128, 128]}, {name: House, crop: 128}, {name: Boat, crop: 128}]
mask: "square:31"
set: {model.prior: framelet}
solvers:
  - {label: Frame thresholding, solver: auto, set: {model.method: frame}}
  - {label: Patches, solver: auto, set: {model.method: patch}}
  - {label: DCT-Haar dictionary, solver: auto, set: {model.method: dictionary}}
measures: [psnr, ssim, seconds]
