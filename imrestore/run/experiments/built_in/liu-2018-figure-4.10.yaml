version: 1
title: "Liu (2018), Figure 4.10: L1-TV with a blur that varies"
notes: >
  The dissertation gives the relaxation only as below 1, and no boundary rule.
command: deblur
simulate: true
images: [Barbara]
config: liu-varying-l1
solvers:
  - {label: GS, solver: "fpgs:step=0.01,product=0.999,relaxation=0.95"}
  - {label: IM, solver: "implicit-split"}
  - {label: ADMMCG, solver: "admm-cg:nu=10"}
errors: [1e-2, 1e-3]
measures: [iterations, seconds]
curves: [error]
