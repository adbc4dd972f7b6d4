version: 1
title: "Liu (2018), Table 4.2: L1-TV denoising"
notes: >
  The published seconds are of MATLAB on another machine.
command: denoise
simulate: true
images: [Boat]
config: l1-tv
set: {stop.max_iter: 5000}
solvers:
  - {label: PD, solver: "pd:step=0.01,product=0.999"}
  - {label: IM, solver: "implicit:step=0.01,product=1.999"}
errors: [1e-5, 1e-6]
measures: [iterations, seconds]
cases:
  - {label: density 0.1, set: {degradation.noise: "impulse:0.1", model.lambda: 1.2}}
  - {label: density 0.15, set: {degradation.noise: "impulse:0.15", model.lambda: 1.08}}
  - {label: density 0.2, set: {degradation.noise: "impulse:0.2", model.lambda: 1.05}}
  - {label: density 0.25, set: {degradation.noise: "impulse:0.25", model.lambda: 1.03}}
published:
  - {case: density 0.1, solver: PD, error: 1e-5, iterations: 454, seconds: 9.84}
  - {case: density 0.1, solver: PD, error: 1e-6, iterations: 1491, seconds: 32.31}
  - {case: density 0.1, solver: IM, error: 1e-5, iterations: 307, seconds: 7.62}
  - {case: density 0.1, solver: IM, error: 1e-6, iterations: 793, seconds: 19.69}
  - {case: density 0.15, solver: PD, error: 1e-5, iterations: 504, seconds: 10.67}
  - {case: density 0.15, solver: PD, error: 1e-6, iterations: 1721, seconds: 37.09}
  - {case: density 0.15, solver: IM, error: 1e-5, iterations: 338, seconds: 8.35}
  - {case: density 0.15, solver: IM, error: 1e-6, iterations: 904, seconds: 22.34}
  - {case: density 0.2, solver: PD, error: 1e-5, iterations: 493, seconds: 10.68}
  - {case: density 0.2, solver: PD, error: 1e-6, iterations: 1721, seconds: 37.27}
  - {case: density 0.2, solver: IM, error: 1e-5, iterations: 333, seconds: 8.26}
  - {case: density 0.2, solver: IM, error: 1e-6, iterations: 903, seconds: 22.44}
  - {case: density 0.25, solver: PD, error: 1e-5, iterations: 492, seconds: 10.68}
  - {case: density 0.25, solver: PD, error: 1e-6, iterations: 1661, seconds: 36.02}
  - {case: density 0.25, solver: IM, error: 1e-5, iterations: 352, seconds: 8.74}
  - {case: density 0.25, solver: IM, error: 1e-6, iterations: 896, seconds: 22.26}
