version: 1
title: "Chen, Huang and Zhang (2013), Figure 5.4: the parameters of PDFP2O in CT"
notes: >
  The labels are the paper's steps. It diverges between gamma = 1.3 and 1.4, so its projector has
  a squared norm of about 1.48, against 5579 for ours: gamma is divided by 3770. Our bounds on the
  pixels double the squared norm of B, so ell is halved. The paper gives no weight, so lambda is
  ours.
command: ct
simulate: true
images: [{name: Phantom, size: 128}]
config: chz-ct
set: {stop.tol: 0, stop.max_iter: 2000}
measures: [psnr, energy, seconds]
curves: [psnr, energy]
cases:
  - label: kappa
    solvers:
      - {label: kappa 0.5, solver: "pdfp2o:gamma=1.3/3770,ell=1/16,kappa=0.5"}
      - {label: kappa 0.1, solver: "pdfp2o:gamma=1.3/3770,ell=1/16,kappa=0.1"}
      - {label: kappa 0.01, solver: "pdfp2o:gamma=1.3/3770,ell=1/16,kappa=0.01"}
      - {label: kappa 0.001, solver: "pdfp2o:gamma=1.3/3770,ell=1/16,kappa=0.001"}
      - {label: kappa 0, solver: "pdfp2o:gamma=1.3/3770,ell=1/16"}
  - label: ell
    solvers:
      - {label: ell 1, solver: "pdfp2o:gamma=1.3/3770,ell=1/2"}
      - {label: ell 1/4, solver: "pdfp2o:gamma=1.3/3770,ell=1/8"}
      - {label: ell 1/8, solver: "pdfp2o:gamma=1.3/3770,ell=1/16"}
      - {label: ell 1/16, solver: "pdfp2o:gamma=1.3/3770,ell=1/32"}
      - {label: ell 1/32, solver: "pdfp2o:gamma=1.3/3770,ell=1/64"}
  - label: gamma
    solvers:
      - {label: gamma 0.4, solver: "pdfp2o:gamma=0.4/3770,ell=1/16"}
      - {label: gamma 0.7, solver: "pdfp2o:gamma=0.7/3770,ell=1/16"}
      - {label: gamma 1, solver: "pdfp2o:gamma=1/3770,ell=1/16"}
      - {label: gamma 1.2, solver: "pdfp2o:gamma=1.2/3770,ell=1/16"}
      - {label: gamma 1.3, solver: "pdfp2o:gamma=1.3/3770,ell=1/16"}
