# Published: CT from 50 angles, pdfp2o.
# Chen, Huang and Zhang, "A primal-dual fixed point algorithm for convex separable minimization", 5.2.
# The paper scales its projector differently and gives no weight, so lambda and the steps are ours.
version: 1
command: ct
model: {name: l2-tv, prior: tv, lambda: auto}
degradation: {angles: "0:180:50", noise: "gaussian:1"}
solver: {name: pdfp2o}
stop: {max_iter: 5000}
