"""A file per published method, reading like its pseudocode."""
