"""Levenberg-Marquardt on a learned sparse Jacobian, for a function that returns residuals.

    fit.py          the descents of one fit. Start there
    descent.py      one descent: trust region, secant updates, and when to estimate the Jacobian anew
    residuals.py    the function as a descent sees it
    scales.py       correcting the variables' scales by the residuals' response
    model.py        the Gauss-Newton model, and its best step within the region, the bounds and the integers
    damped.py       solving the damped normal equations, dense or sparse

`algorithms/parts/derivatives/` estimates the Jacobians. These modules import SciPy.
"""
