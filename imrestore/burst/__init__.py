"""Makes one shot of several: it aligns them, and averages what agrees."""
