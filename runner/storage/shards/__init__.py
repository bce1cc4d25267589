"""Several drivers that write to one results folder at once, each its own part of the grid.

shard  which runs a shard computes
locks  how shards keep out of each other's way, and out of that of a driver which moves rows
"""
