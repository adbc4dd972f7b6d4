version: 1
title: "Chen et al. (2014), Figure 5: PSNR by iteration on Peppers, with Rayleigh noise"
notes: >
  The printed dual step of FP2O-QN never settles, so it is epsilon here.
command: deblur
simulate: true
images: [Peppers]
set: {stop.tol: 0, stop.max_iter: 120}
solvers:
  - {label: PDFP2O, solver: "pdfp2o:gamma=15/255"}
  - {label: FP2O-QN, solver: fp2o-qn}
cases:
  - label: Box blur, sigma 0.5
    config: chen-box-rayleigh
    set: {degradation.noise: "rayleigh:0.031311", model.lambda: 1/0.01}
  - label: Box blur, sigma 1
    config: chen-box-rayleigh
  - label: Gaussian blur, sigma 0.5
    config: chen-gaussian-rayleigh
    set: {degradation.noise: "rayleigh:0.031311", model.lambda: 1/0.01}
  - label: Gaussian blur, sigma 1
    config: chen-gaussian-rayleigh
measures: [psnr, iterations, seconds]
curves: [psnr]
