version: 1
title: "Liu (2018), Figure 4.6: theta and the dual step"
notes: >
  The dual step beta is 12.5 times the product. The text does not list its values of theta at beta
  = 12.5, so those are ours.
command: denoise
simulate: true
images: [Girl]
config: rof
set: {degradation.noise: "gaussian:0.05", model.lambda: 16, stop.max_iter: 1000}
solvers:
  - {label: "theta 0, beta 12.5", solver: "implicit:step=0.01,product=0.999,theta=0,inner=10"}
  - {label: "theta 0.5, beta 12.5", solver: "implicit:step=0.01,product=0.999,theta=0.5,inner=10"}
  - {label: "theta 1, beta 12.5", solver: "implicit:step=0.01,product=0.999,theta=1,inner=10"}
  - {label: "theta 0.707, beta 25", solver: "implicit:step=0.01,product=1.999,theta=0.70711,inner=10"}
  - {label: "theta -0.707, beta 25", solver: "implicit:step=0.01,product=1.999,theta=-0.70711,inner=10"}
error: distance
errors: [1e-1, 1e-2]
measures: [iterations, seconds]
curves: [distance]
