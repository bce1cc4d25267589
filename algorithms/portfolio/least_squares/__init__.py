"""The portfolio's solver for a function that returns residuals: Levenberg-Marquardt on a learned sparse Jacobian.

    fitting.py      when a descent runs and from where, before and between the portfolio's turns. Start there
    settings.py     every tuned constant
    residuals.py    the function in the coordinates that the descent works in
    descent.py      one descent: trust region, secant updates, and when to estimate the Jacobian anew
    model.py        the Gauss-Newton model, and its best step within the region, the bounds and the integers
    damped.py       solving the damped normal equations, dense or sparse

`algorithms/parts/derivatives/` estimates the Jacobians. These modules import SciPy.
"""
