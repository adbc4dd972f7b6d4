"""Images as arrays: their scale, their missing pixels, samples of them, and scores."""
