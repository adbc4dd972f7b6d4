version: 1
title: "Liu (2018), Figure 4.2: convergence on ROF"
command: denoise
simulate: true
images: [Girl]
config: rof
set: {degradation.noise: "gaussian:0.05", model.lambda: 16, stop.max_iter: 5000}
solvers:
  - {label: FP, solver: "fp2o:ell=1.999/8"}
  - {label: PD, solver: "pd:step=0.01,product=0.999"}
  - {label: IM, solver: "implicit:step=0.01,product=1.999"}
error: distance
errors: [1e-2, 1e-3]
measures: [iterations, seconds]
curves: [distance]
