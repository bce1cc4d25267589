"""`minimize` and `Optimizer`: reading a call, running its search, and the result."""
