"""The Python functions' way into a run: their keywords, and the layout of their arrays."""
