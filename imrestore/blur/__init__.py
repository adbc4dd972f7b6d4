"""Where a blur comes from: a named shape, an array or a file."""
