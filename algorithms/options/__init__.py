"""What `minimize` offers around a search: workers, a checkpoint, stopping rules, and help with old habits."""
