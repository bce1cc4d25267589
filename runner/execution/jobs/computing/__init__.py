"""Computing one job, from its setting to its record, without Ray. Begin at `worker.execute`."""
