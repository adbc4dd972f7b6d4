version: 1
title: "Chen et al. (2014), Table 2: deblurring with Gaussian noise"
notes: >
  FP2O-QN stops by the paper's rule. PDFP2O would stop sooner than published under that rule, so
  it runs for the published count. The published seconds are of another machine. Barbara is the
  top right quarter of the picture of 512 pixels a side.
command: deblur
simulate: true
images: [Cameraman, {name: Barbara, crop: [0, 256, 256, 256]}, Boat]
solvers:
  - {label: PDFP2O, solver: "pdfp2o:gamma=1.8", iterations: published}
  - {label: FP2O-QN, solver: fp2o-qn}
cases:
  - {label: Scenario 1, config: chen-box-1.5}
  - {label: Scenario 2, config: chen-box-3}
  - {label: Scenario 3, config: chen-gaussian-1.5}
  - {label: Scenario 4, config: chen-gaussian-3}
measures: [psnr, iterations, seconds]
published:
  - {image: Cameraman, case: Scenario 1, solver: PDFP2O, psnr: 26.16, iterations: 97, seconds: 1.87}
  - {image: Cameraman, case: Scenario 1, solver: FP2O-QN, psnr: 26.75, iterations: 46, seconds: 1.06}
  - {image: Cameraman, case: Scenario 2, solver: PDFP2O, psnr: 25.63, iterations: 102, seconds: 2.04}
  - {image: Cameraman, case: Scenario 2, solver: FP2O-QN, psnr: 25.91, iterations: 42, seconds: 0.81}
  - {image: Cameraman, case: Scenario 3, solver: PDFP2O, psnr: 27.58, iterations: 89, seconds: 1.67}
  - {image: Cameraman, case: Scenario 3, solver: FP2O-QN, psnr: 28.02, iterations: 45, seconds: 0.97}
  - {image: Cameraman, case: Scenario 4, solver: PDFP2O, psnr: 26.74, iterations: 88, seconds: 1.59}
  - {image: Cameraman, case: Scenario 4, solver: FP2O-QN, psnr: 26.98, iterations: 42, seconds: 0.84}
  - {image: Barbara, case: Scenario 1, solver: PDFP2O, psnr: 25.11, iterations: 73, seconds: 1.42}
  - {image: Barbara, case: Scenario 1, solver: FP2O-QN, psnr: 25.29, iterations: 38, seconds: 0.78}
  - {image: Barbara, case: Scenario 2, solver: PDFP2O, psnr: 24.35, iterations: 74, seconds: 1.49}
  - {image: Barbara, case: Scenario 2, solver: FP2O-QN, psnr: 24.40, iterations: 34, seconds: 0.72}
  - {image: Barbara, case: Scenario 3, solver: PDFP2O, psnr: 27.90, iterations: 75, seconds: 1.44}
  - {image: Barbara, case: Scenario 3, solver: FP2O-QN, psnr: 28.06, iterations: 39, seconds: 0.75}
  - {image: Barbara, case: Scenario 4, solver: PDFP2O, psnr: 26.60, iterations: 75, seconds: 1.45}
  - {image: Barbara, case: Scenario 4, solver: FP2O-QN, psnr: 26.65, iterations: 38, seconds: 0.74}
  - {image: Boat, case: Scenario 1, solver: PDFP2O, psnr: 28.64, iterations: 73, seconds: 5.27}
  - {image: Boat, case: Scenario 1, solver: FP2O-QN, psnr: 29.35, iterations: 34, seconds: 3.57}
  - {image: Boat, case: Scenario 2, solver: PDFP2O, psnr: 27.83, iterations: 78, seconds: 6.09}
  - {image: Boat, case: Scenario 2, solver: FP2O-QN, psnr: 28.15, iterations: 32, seconds: 3.31}
  - {image: Boat, case: Scenario 3, solver: PDFP2O, psnr: 30.11, iterations: 65, seconds: 4.98}
  - {image: Boat, case: Scenario 3, solver: FP2O-QN, psnr: 30.64, iterations: 33, seconds: 3.28}
  - {image: Boat, case: Scenario 4, solver: PDFP2O, psnr: 28.95, iterations: 69, seconds: 5.19}
  - {image: Boat, case: Scenario 4, solver: FP2O-QN, psnr: 29.20, iterations: 32, seconds: 3.24}
