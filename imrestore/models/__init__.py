"""Names and settings become operators, noise and Problems."""
