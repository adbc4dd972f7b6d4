version: 1
title: "Chen, Huang and Zhang (2013), Figure 5.3: solvers for super-resolution"
notes: >
  The paper's nu = 0.01 for ASB is multiplied by our lambda. The start is the cubic enlargement,
  where the paper has the nearest neighbour.
command: upscale
simulate: true
images: [Lena]
config: chz-upscale
set: {stop.tol: 0, stop.max_iter: 300}
measures: [psnr, energy, seconds]
curves: [psnr, energy]
solvers:
  - {label: ASB, solver: "split-bregman:nu=25.5,direct=true"}
  - {label: SIU, solver: "siu:delta=30,nu=0.001"}
  - {label: PDFP2O, solver: "pdfp2o"}
