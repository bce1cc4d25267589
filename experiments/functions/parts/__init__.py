"""What the built-in functions are made of."""
