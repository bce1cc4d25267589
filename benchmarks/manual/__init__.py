"""The parts of the manual that are generated from the code: the reference, and what the tutorials print and draw."""
