version: 1
title: "Shen, the table of a scanned phantom: CNR with 4 coils"
notes: >
  The scan, its regions and the formula for CNR are not in the slides. This is a simulated scan
  with regions of our own, so only the order of the methods can be compared.
command: mri
simulate: true
images: [{name: Phantom, size: 256}]
config: shen-mri
solvers:
  - {label: L1-ESPIRiT, solver: auto, set: {model.prior: wavelet, options.calibration: espirit}}
  - {label: TV-based, solver: auto, set: {model.prior: tv, options.calibration: low-resolution}}
  - {label: FADHFA, solver: auto, set: {model.prior: haar-directional, options.calibration: low-resolution}}
regions: [[75, 120, 16, 16]]
background: [176, 156, 16, 16]
measures: [cnr, nmse, seconds]
published:
  - {solver: L1-ESPIRiT, cnr: 65.0, seconds: 255}
  - {solver: TV-based, cnr: 73.3, seconds: 65}
  - {solver: FADHFA, cnr: 124.4, seconds: 28}
