# Speckle, as in ultrasound, with or without blur.
# Minimises lambda * sum((z - Kx)^2 / Kx) + TV(x).
version: 1
model: {name: rayleigh, prior: tv, lambda: auto}
