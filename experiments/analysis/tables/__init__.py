"""Lay numbers out as sheets (`sheets`, `comparisons`), and write those in a format (`formats`, `latex`)."""
