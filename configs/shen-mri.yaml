# Published: parallel MRI with the directional Haar framelet.
# Shen, "Proximity Algorithms and Its Applications in Image Processing". The weights are ours.
version: 1
command: mri
model: {prior: haar-directional, lambda: auto}
degradation: {noise: "gaussian:0.01"}
