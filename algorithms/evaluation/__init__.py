"""The evaluator, and what it stands between."""
