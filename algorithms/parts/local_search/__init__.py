"""Searches that improve one point: along single variables, or along a finite-difference gradient."""
