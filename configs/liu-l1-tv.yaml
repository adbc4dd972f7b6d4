# Published: L1-TV, implicit.
# Liu, "Implicit Fixed-point Proximity Framework", Table 4.2. Its pd has step 0.01 and product 0.999.
version: 1
model: {name: l1-tv, lambda: 1.05}
degradation: {noise: "impulse:0.2"}
solver: {name: implicit, step: 0.01, product: 1.999, inner: 1, inner_start: average}
stop: {tol: 1e-5, max_iter: 5000}
