# Published: 4x super-resolution, pdfp2o.
# Chen, Huang and Zhang, "A primal-dual fixed point algorithm for convex separable minimization", 5.1.
version: 1
command: upscale
model: {name: l2-tv, prior: tv, lambda: 255/0.1}
degradation: {factor: 4, noise: "gaussian:1/255"}
solver: {name: pdfp2o, gamma: 30, ell: 0.125}
