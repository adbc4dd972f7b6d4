"""Images, metadata, logs and plots on disk."""
