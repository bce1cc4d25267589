"""Dividing the problem into subproblems, and describing each so that solvers can be chosen for it.

analysis.py       when and how the subproblems are found. Start there
subproblem.py     what is known of one
decomposition.py  growing groups of interacting variables
multimodality.py  the test for many local minima
"""
