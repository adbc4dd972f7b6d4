# Published: 8x8 box blur, Rayleigh noise 1, fp2o-qn.
# Chen et al., "Fixed Point Algorithm Based on Quasi-Newton Method", Figure 7.
# On 0..1 pixels, sigma is divided by the root of 255, and beta and epsilon are multiplied by 255.
# The printed dual step never settles; ell = epsilon gives the printed figures.
version: 1
model: {name: rayleigh, lambda: 1/0.02}
degradation: {blur: "box:8", noise: "rayleigh:0.062622", boundary: periodic}
solver: {name: fp2o-qn, beta: 63.75, epsilon: 1.275, ell: 1.275}
stop: {rule: change, tol: 5e-4, max_iter: 500}
