# Blur with Gaussian noise. Add --blur.
# Minimises lambda/2 * |Kx - z|^2 + TV(x).
version: 1
model: {name: l2-tv, prior: tv, lambda: auto}
