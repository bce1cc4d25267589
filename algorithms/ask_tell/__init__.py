"""What `Optimizer` is made of: a search in a thread, and the reading and matching of what it is told."""
