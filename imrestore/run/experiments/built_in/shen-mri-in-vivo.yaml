version: 1
title: "Shen, the table of in-vivo data: CNR with 12 coils"
notes: >
  The scan, its regions and the formula for CNR are not in the slides. This is a simulated scan
  with regions of our own, so only the order of the methods can be compared.
command: mri
simulate: true
images: [{name: Phantom, size: 256}]
config: shen-mri
set: {options.coils: 12}
solvers:
  - {label: L1-ESPIRiT, solver: auto, set: {model.prior: wavelet, options.calibration: espirit}}
  - {label: TV-based, solver: auto, set: {model.prior: tv, options.calibration: low-resolution}}
  - {label: FADHFA, solver: auto, set: {model.prior: haar-directional, options.calibration: low-resolution}}
regions: [[75, 120, 16, 16], [122, 150, 12, 12], [122, 94, 12, 12], [138, 125, 6, 6]]
background: [176, 156, 16, 16]
measures: [cnr, nmse, seconds]
published:
  - {solver: L1-ESPIRiT, cnr1: 39.21, cnr2: 45.19, cnr3: 34.61, cnr4: 40.39, seconds: 293}
  - {solver: TV-based, cnr1: 59.03, cnr2: 68.82, cnr3: 66.99, cnr4: 84.51, seconds: 108}
  - {solver: FADHFA, cnr1: 192.17, cnr2: 223.06, cnr3: 217.45, cnr4: 272.70, seconds: 50}
