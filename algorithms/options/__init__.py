"""What `minimize` offers around a search: workers, a checkpoint, a callback, the result and compatibility."""
