version: 1
title: "Is auto the fastest? Every solver with its defaults, on nine problems"
notes: >
  With a blur, auto is linearized-admm with a tuned start.
simulate: true
images: [Cameraman]
set: {stop.max_iter: 500}
fused: true
solvers:
  - auto
  - pd
  - pd-accel
  - two-step
  - two-step-gs
  - implicit
  - fp2o
  - split-bregman
  - admm-cg
  - improved-bregman
  - linearized-admm
  - double-alm
  - pdfp2o
  - fp2o-qn
  - ifp2o
  - pfbs
  - siu
  - fpgs
  - implicit-split
  - implicit-three-term
  - implicit-skew
  - implicit-general
  - multi-step
cases:
  - label: rof
    config: rof
    set: {degradation: {noise: "gaussian:0.1"}}
  - label: l1-tv
    config: l1-tv
    set: {degradation: {noise: "impulse:0.3"}}
  - label: impulse
    config: impulse
    set: {degradation: {noise: "impulse:0.3"}}
  - label: rayleigh
    config: rayleigh
    set: {degradation: {noise: "rayleigh:0.1"}}
  - label: poisson
    config: poisson
    set: {degradation: {noise: "poisson:30"}}
  - label: l2-tv with box blur
    config: l2-tv
    set: {degradation: {noise: "gaussian:0.01", blur: "box:8", boundary: periodic}}
  - label: l2-tv with motion blur
    config: l2-tv
    set: {degradation: {noise: "gaussian:0.01", blur: "motion:15,30"}}
  - label: l1-tv-deblur with motion blur
    config: l1-tv-deblur
    set: {degradation: {noise: "impulse:0.3", blur: "motion:15,30"}}
  - label: rayleigh with motion blur
    config: rayleigh
    set: {degradation: {noise: "rayleigh:0.05", blur: "motion:15,30"}}
errors: [1e-4]
measures: [iterations, seconds]
