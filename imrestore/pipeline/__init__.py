"""The path of every run: shots, a diagnosis, a plan for each step, and their running."""
