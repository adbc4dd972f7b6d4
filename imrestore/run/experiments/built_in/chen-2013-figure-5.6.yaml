version: 1
title: "Chen, Huang and Zhang (2013), Figure 5.6: solvers for CT"
notes: >
  The paper's steps are scaled to our projector, as in chen-2013-figure-5.4. It gives no weight,
  so lambda is ours.
command: ct
simulate: true
images: [{name: Phantom, size: 128}]
config: chz-ct
set: {stop.tol: 0, stop.max_iter: 2000}
measures: [psnr, energy, seconds]
curves: [psnr, energy]
solvers:
  - {label: SIU, solver: "siu:delta=1.3/3770,nu=188.5"}
  - {label: PDFP2O, solver: "pdfp2o:gamma=1.3/3770,ell=1/16"}
