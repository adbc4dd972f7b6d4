# Outliers of any value.
# Minimises lambda * |x - z|_1 + TV(x).
version: 1
model: {name: l1-tv, prior: tv, lambda: auto}
