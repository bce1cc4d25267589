"""Levenberg-Marquardt on a learned sparse Jacobian, for a function that returns residuals.

    fit.py          the descents of one fit. Start there
    descent.py      one descent: when to estimate the Jacobian anew, and when to end
    trust_region.py its steps, with their corrections and secant updates
    residuals.py    the function as a descent sees it
    scales.py       correcting the variables' scales by the residuals' response
    model.py        the Gauss-Newton model, and its best step within the region, the bounds and the integers
    damped.py       solving the damped normal equations, dense or sparse

`algorithms/parts/derivatives/` estimates the Jacobians. These modules import SciPy.
"""
