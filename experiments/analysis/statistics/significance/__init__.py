"""Statistics of samples, the tests between two of them, and the verdicts that follow."""
