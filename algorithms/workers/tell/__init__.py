"""The source whose outcomes the caller tells, and the reading and matching of what it is told."""
