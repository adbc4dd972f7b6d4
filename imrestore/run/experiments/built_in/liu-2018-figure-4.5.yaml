version: 1
title: "Liu (2018), Figure 4.5: the start and the length of the inner loop"
notes: >
  The text names rho = -0.5 with 1, 2 and 10 inner steps, and any rho between 0 and 1 with one. It
  finds that only the first of these falls behind.
command: denoise
simulate: true
images: [Girl]
config: rof
set: {degradation.noise: "gaussian:0.05", model.lambda: 16, stop.max_iter: 1000}
solvers:
  - {label: "rho -0.5, inner 1", solver: "implicit:step=0.01,product=1.999,inner_start=-0.5,inner=1"}
  - {label: "rho -0.5, inner 2", solver: "implicit:step=0.01,product=1.999,inner_start=-0.5,inner=2"}
  - {label: "rho -0.5, inner 10", solver: "implicit:step=0.01,product=1.999,inner_start=-0.5,inner=10"}
  - {label: "rho 0.25, inner 1", solver: "implicit:step=0.01,product=1.999,inner_start=0.25,inner=1"}
  - {label: "rho 0.5, inner 1", solver: "implicit:step=0.01,product=1.999,inner_start=0.5,inner=1"}
  - {label: "rho 0.75, inner 1", solver: "implicit:step=0.01,product=1.999,inner_start=0.75,inner=1"}
error: distance
errors: [1e-1, 1e-2]
measures: [iterations, seconds]
curves: [distance]
