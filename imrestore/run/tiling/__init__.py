"""Images that are restored in parts. The core path knows nothing of this package."""
