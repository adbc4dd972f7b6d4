"""The small files beside an image: logs, plots, PSFs and tables."""
