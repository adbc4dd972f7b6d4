version: 1
title: "Shen, the table of simulated MRI: 4 coils and a third of k-space"
notes: >
  The slides give neither the coils, the sampled rows nor the adaptive weights, so those are ours.
  They do not define FACTF6A, for which they print an NMSE of 2.6e-3.
command: mri
simulate: true
images: [{name: Phantom, size: 256}]
config: shen-mri
solvers:
  - {label: TV-based, solver: auto, set: {model.prior: tv, model.lambda: 1/0.005}}
  - {label: FAHaarA, solver: auto, set: {model.prior: haar}}
  - {label: FADHFA, solver: auto, set: {model.prior: haar-directional}}
measures: [nmse, psnr, seconds]
published:
  - {solver: TV-based, nmse: 8.2e-4, seconds: 12.3}
  - {solver: FAHaarA, nmse: 3.6e-4, seconds: 9.1}
  - {solver: FADHFA, nmse: 2.19e-4, seconds: 9.0}
