version: 1
title: "Chen, Huang and Zhang (2013), Figure 5.6: solvers for CT"
notes: >
  The paper's steps are scaled to our projector, as in chen-2013-figure-5.4. With our bounds on
  the pixels SIU diverges at its delta = 1.3, so it has 0.9, and the same product of delta and nu.
  The paper gives no weight, so lambda is ours.
command: ct
simulate: true
images: [{name: Phantom, size: 128}]
config: chz-ct
set: {stop.tol: 0, stop.max_iter: 2000}
measures: [psnr, energy, seconds]
curves: [psnr, energy]
solvers:
  - {label: SIU, solver: "siu:delta=0.9/3770,nu=272"}
  - {label: PDFP2O, solver: "pdfp2o:gamma=1.3/3770,ell=1/16"}
