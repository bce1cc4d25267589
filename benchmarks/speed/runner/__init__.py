"""Benchmarks of the `ccpso` command and the results folder."""
