version: 1
title: "Chen et al. (2014), Figure 8: Cameraman with Rayleigh noise"
notes: >
  FP2O-QN stops by the paper's rule. PDFP2O would stop sooner than published under that rule, so
  it runs for the published count. The published seconds are of another machine. The printed dual
  step of FP2O-QN never settles, so it is epsilon here.
command: deblur
simulate: true
images: [Cameraman]
config: chen-gaussian-rayleigh
solvers:
  - {label: PDFP2O, solver: "pdfp2o:gamma=15/255", iterations: published}
  - {label: FP2O-QN, solver: fp2o-qn}
measures: [psnr, iterations, seconds]
published:
  - {solver: PDFP2O, psnr: 24.36, iterations: 108, seconds: 2.24}
  - {solver: FP2O-QN, psnr: 24.49, iterations: 45, seconds: 1.14}
