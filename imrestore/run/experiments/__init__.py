"""Experiments: solvers, settings and images in every combination, as tables and plots."""
