"""How to search: cooperative particle swarms and their rivals, in NumPy."""
