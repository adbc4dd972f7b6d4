version: 1
title: "Chen et al. (2014), Figure 4: PSNR by iteration, with Gaussian noise"
command: deblur
simulate: true
set: {stop.tol: 0, stop.max_iter: 120}
solvers:
  - {label: PDFP2O, solver: "pdfp2o:gamma=1.8"}
  - {label: FP2O-QN, solver: fp2o-qn}
cases:
  - {label: Scenario 2, config: chen-box-3, images: [Cameraman]}
  - {label: Scenario 3, config: chen-gaussian-1.5, images: [Boat]}
measures: [psnr, iterations, seconds]
curves: [psnr]
