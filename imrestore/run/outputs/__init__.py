"""What a job writes of its pictures, and what it carries over from the input."""
