# Published: space-variant blur, L1 data term, implicit-split.
# Liu, "Implicit Fixed-point Proximity Framework", 4.3.3.
# Its fpgs has the same steps with gamma 1, and its admm-cg has nu 10. It gives the relaxation
# only as below 1, and no boundary rule.
version: 1
model: {name: l1-tv-deblur, lambda: 3}
degradation: {blur: "varying:0.5,20,1,21", noise: "impulse:0.3", boundary: reflect}
solver: {name: implicit-split, step: 0.01, product: 0.999, gamma: 2, relaxation: 0.95}
stop: {max_iter: 5000}
