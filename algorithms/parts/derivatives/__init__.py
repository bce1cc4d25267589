"""Sparse Jacobians of a function with many outputs, from as few evaluations as its structure allows.

    jacobian.py      `JacobianEstimator`, which puts the others together. Start there
    settings.py      every tuned constant
    steps.py         how far each variable is moved, within its bounds
    noise.py         the noise and rounding in the outputs, and the length of step that suits them
    group_tests.py   which variables may reach which outputs
    colouring.py     which variables can be moved in the same evaluation
    differences.py   difference quotients for groups of variables, in batches
    secant.py        updating a Jacobian from a step, at no cost

These modules import SciPy, so a method imports them only when it runs.
"""
