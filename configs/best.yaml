# The highest quality, for any kind of noise. It changes only denoise and deblur.
version: 1
model: {prior: combined}
commands:
  # Scans are nearly piecewise constant, which the convex priors suit better.
  ct: {model: {prior: tv}}
  inpaint: {model: {prior: auto}}
  dust: {model: {prior: auto}}
  upscale: {model: {prior: auto}}
  mri: {model: {prior: haar-directional}}
