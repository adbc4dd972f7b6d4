"""Noise kind, noise level and lambda, from a sample of the image."""
