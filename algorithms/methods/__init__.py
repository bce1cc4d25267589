"""The built-in methods. Each is a function of an evaluator and a random generator, and reads like its pseudocode."""
