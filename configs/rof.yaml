# Gaussian noise (Rudin, Osher and Fatemi).
# Minimises lambda/2 * |x - z|^2 + TV(x).
version: 1
model: {name: rof, prior: tv, lambda: auto}
