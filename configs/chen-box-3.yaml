# Published: 8x8 box blur, Gaussian noise 3, fp2o-qn.
# Chen et al., "Fixed Point Algorithm Based on Quasi-Newton Method", Table 2.
# Its pdfp2o is --solver pdfp2o --set solver.gamma=1.8.
version: 1
model: {name: l2-tv, lambda: 255/0.15}
degradation: {blur: "box:8", noise: "gaussian:3/255", boundary: periodic}
solver: {name: fp2o-qn, beta: 1, epsilon: 0.1, ell: 0.125}
stop: {rule: change, tol: 5e-4, max_iter: 500}
