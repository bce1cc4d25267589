"""What `minimize` has around a search: reading the call, workers, a callback and the result."""
