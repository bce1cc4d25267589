"""The sources of outcomes: this process, a pool of processes, a map, and `tell`."""
