"""Where experiments run, and where their results are kept."""

__version__ = "0.4.0"
