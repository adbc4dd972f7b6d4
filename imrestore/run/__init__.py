"""Runs a request over files, tiles, processes or a cluster."""
