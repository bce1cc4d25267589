"""Benchmarks of the algorithms and the built-in functions, without Ray."""
