"""Runs a task over files, tiles, processes or a cluster."""
