"""Running jobs on Ray: `pool` on the driver's side, and `task` and `worker` in the worker processes."""
