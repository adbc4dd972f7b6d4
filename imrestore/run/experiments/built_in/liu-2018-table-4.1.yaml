version: 1
title: "Liu (2018), Table 4.1: ROF denoising"
notes: >
  The published seconds are of MATLAB on another machine. FP did not reach 1e-3 there in 5000
  iterations.
command: denoise
simulate: true
images: [Girl]
config: rof
set: {stop.max_iter: 5000}
solvers:
  - {label: FP, solver: "fp2o:ell=1.999/8"}
  - {label: PD, solver: "pd:step=0.01,product=0.999"}
  - {label: IM, solver: "implicit:step=0.01,product=1.999"}
error: distance
errors: [1e-2, 1e-3]
measures: [iterations, seconds]
cases:
  - {label: sigma 0.05, set: {degradation.noise: "gaussian:0.05", model.lambda: 16}}
  - {label: sigma 0.08, set: {degradation.noise: "gaussian:0.08", model.lambda: 14}}
  - {label: sigma 0.1, set: {degradation.noise: "gaussian:0.1", model.lambda: 10}}
  - {label: sigma 0.15, set: {degradation.noise: "gaussian:0.15", model.lambda: 7}}
published:
  - {case: sigma 0.05, solver: FP, error: 1e-2, iterations: 1422, seconds: 4.57}
  - {case: sigma 0.05, solver: PD, error: 1e-2, iterations: 457, seconds: 1.2}
  - {case: sigma 0.05, solver: PD, error: 1e-3, iterations: 3723, seconds: 9.72}
  - {case: sigma 0.05, solver: IM, error: 1e-2, iterations: 229, seconds: 0.7}
  - {case: sigma 0.05, solver: IM, error: 1e-3, iterations: 1865, seconds: 5.68}
  - {case: sigma 0.08, solver: FP, error: 1e-2, iterations: 1351, seconds: 4.6}
  - {case: sigma 0.08, solver: PD, error: 1e-2, iterations: 376, seconds: 1}
  - {case: sigma 0.08, solver: PD, error: 1e-3, iterations: 3166, seconds: 8.43}
  - {case: sigma 0.08, solver: IM, error: 1e-2, iterations: 188, seconds: 0.6}
  - {case: sigma 0.08, solver: IM, error: 1e-3, iterations: 1587, seconds: 5.08}
  - {case: sigma 0.1, solver: FP, error: 1e-2, iterations: 2442, seconds: 8.18}
  - {case: sigma 0.1, solver: PD, error: 1e-2, iterations: 486, seconds: 1.25}
  - {case: sigma 0.1, solver: PD, error: 1e-3, iterations: 4015, seconds: 10.31}
  - {case: sigma 0.1, solver: IM, error: 1e-2, iterations: 240, seconds: 0.73}
  - {case: sigma 0.1, solver: IM, error: 1e-3, iterations: 2010, seconds: 6.11}
  - {case: sigma 0.15, solver: FP, error: 1e-2, iterations: 3561, seconds: 11.34}
  - {case: sigma 0.15, solver: PD, error: 1e-2, iterations: 500, seconds: 1.28}
  - {case: sigma 0.15, solver: PD, error: 1e-3, iterations: 4970, seconds: 12.67}
  - {case: sigma 0.15, solver: IM, error: 1e-2, iterations: 249, seconds: 0.77}
  - {case: sigma 0.15, solver: IM, error: 1e-3, iterations: 2464, seconds: 7.56}
