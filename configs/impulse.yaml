# Salt and pepper, with or without blur.
# Minimises lambda * |Kx - z|_1 + TV(x), over the pixels that the noise spared.
version: 1
model: {name: impulse, prior: tv, lambda: auto}
