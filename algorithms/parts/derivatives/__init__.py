"""Derivatives by finite differences, from as few evaluations as the function's structure allows.

    stencil.py       where the points of a difference lie, for every solver that takes any
    steps.py         how far each variable is moved, within its bounds
    noise.py         the noise and rounding in the outputs, and the length of step that suits them
    differences.py   the derivatives of many outputs, for single variables or for groups of them
    jacobian.py      `JacobianEstimator`, which also learns a sparse pattern, with the next two
    group_tests.py   which variables may reach which outputs
    colouring.py     which variables can be moved in the same evaluation
    secant.py        updating a Jacobian from a step, at no cost

All but the first three import SciPy, so a solver imports them only when it starts.
"""
