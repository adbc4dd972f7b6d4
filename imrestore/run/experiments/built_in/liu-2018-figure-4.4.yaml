version: 1
title: "Liu (2018), Figure 4.4: convergence on L1-TV"
command: denoise
simulate: true
images: [Boat]
config: l1-tv
set: {degradation.noise: "impulse:0.2", model.lambda: 1.05, stop.max_iter: 5000}
solvers:
  - {label: PD, solver: "pd:step=0.01,product=0.999"}
  - {label: IM, solver: "implicit:step=0.01,product=1.999"}
errors: [1e-5, 1e-6]
measures: [iterations, seconds]
curves: [error]
