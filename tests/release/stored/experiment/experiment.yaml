version: 1
title: Every key of the first format
notes: It must open whole in every later release.
command: deblur
simulate: true
images: [{name: Cameraman, file: ../saved.png, grey: true, size: 40, crop: 3}]
config:
  model: {name: l2-tv, lambda: 200}
  degradation: {blur: "box:3", noise: "gaussian:0.02", boundary: periodic}
set: {stop.max_iter: 300}
solvers:
  - "pd:product=0.9"
  - {label: QN, solver: fp2o-qn, set: {solver.epsilon: 0.2}, iterations: published}
cases:
  - {label: A}
  - {label: B, images: [{name: Phantom, crop: [100, 100, 200, 200], size: 24}], set: {model.lambda: 100}}
grid: {degradation.seed: [0, 1]}
errors: [1e-1]
error: energy
measures: [iterations, psnr, nmse, cnr]
curves: [error, ssim]
regions: [[8, 8, 4, 4]]
background: [0, 0, 4, 4]
fused: false
published:
  - {solver: QN, iterations: 7}
  - {image: Phantom, case: B, solver: QN, error: 1e-1, psnr: 26.5}
versions: {imrestore: 0.1.0}
