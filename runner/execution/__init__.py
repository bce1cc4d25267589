"""Ray, the worker, deadlines and signals."""
