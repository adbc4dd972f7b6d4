# Photon counts, with or without blur.
# Minimises lambda * sum(Kx - z log Kx) + TV(x).
version: 1
model: {name: poisson, prior: tv, lambda: auto}
