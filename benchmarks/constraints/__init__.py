"""How well constrained problems are solved, by us and by other packages."""
