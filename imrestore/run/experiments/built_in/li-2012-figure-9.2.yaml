version: 1
title: "Li et al. (2012), Figure 9.2: convergence with 30% salt and pepper"
notes: >
  The paper states plain L1-TV and no lambda, but its PSNR is only reached if the noisy pixels are
  detected and left out of the data term, as they are here.
command: denoise
simulate: true
images: [Cameraman]
config: lsxz-l1-tv
set: {model.name: impulse, model.lambda: 4}
solvers:
  - {label: CP, solver: "pd:step=0.03268,product=0.999"}
  - {label: theta 0, solver: "two-step-gs:theta=0"}
  - {label: theta 0.1, solver: "two-step-gs:theta=0.1"}
  - {label: theta 0.5, solver: "two-step-gs:theta=0.5"}
  - {label: theta 0.9, solver: "two-step-gs:theta=0.9"}
  - {label: theta 1, solver: "two-step-gs:theta=1"}
errors: [1e-4]
measures: [psnr, iterations, seconds]
curves: [psnr, energy]
