version: 1
title: "Chen, Huang and Zhang (2013), Figure 5.1: the parameters of PDFP2O in super-resolution"
notes: >
  The paper's lambda is called ell here. The start is the cubic enlargement, where the paper has
  the nearest neighbour.
command: upscale
simulate: true
images: [Lena]
config: chz-upscale
set: {stop.tol: 0, stop.max_iter: 300}
measures: [psnr, energy, seconds]
curves: [psnr, energy]
cases:
  - label: kappa
    solvers:
      - {label: kappa 0.5, solver: "pdfp2o:kappa=0.5"}
      - {label: kappa 0.1, solver: "pdfp2o:kappa=0.1"}
      - {label: kappa 0.01, solver: "pdfp2o:kappa=0.01"}
      - {label: kappa 0.001, solver: "pdfp2o:kappa=0.001"}
      - {label: kappa 0, solver: "pdfp2o:kappa=0"}
  - label: ell
    solvers:
      - {label: ell 1/5, solver: "pdfp2o:ell=1/5"}
      - {label: ell 1/6, solver: "pdfp2o:ell=1/6"}
      - {label: ell 1/8, solver: "pdfp2o:ell=1/8"}
      - {label: ell 1/16, solver: "pdfp2o:ell=1/16"}
      - {label: ell 1/32, solver: "pdfp2o:ell=1/32"}
  - label: gamma
    solvers:
      - {label: gamma 8, solver: "pdfp2o:gamma=8"}
      - {label: gamma 16, solver: "pdfp2o:gamma=16"}
      - {label: gamma 24, solver: "pdfp2o:gamma=24"}
      - {label: gamma 30, solver: "pdfp2o:gamma=30"}
      - {label: gamma 32, solver: "pdfp2o:gamma=32"}
