# Blur with outliers of any value. Add --blur.
# Minimises lambda * |Kx - z|_1 + TV(x).
version: 1
model: {name: l1-tv-deblur, prior: tv, lambda: auto}
