"""What the operating system leaves to this process."""
