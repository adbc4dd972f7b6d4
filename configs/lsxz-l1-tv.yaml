# Published: L1-TV, two-step-gs.
# Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", Table I. It gives no lambda.
# The step is its 10/lambda on 0..255 pixels. Its pd has the same step and product 0.999.
version: 1
model: {name: l1-tv, lambda: 1.2}
degradation: {noise: "impulse:0.3"}
solver: {name: two-step-gs, theta: 0, step: 0.03268, product: 2}
stop: {max_iter: 5000}
