"""Keeping one run from harming the next in the same worker: its time, child processes, output and imports."""
