"""The solvers that `cc-portfolio-2` uses on a problem with constraints.

    schedule.py    which search runs when. Start there
    settings.py    every tuned constant
    scaled.py      the problem in scaled variables, and its evaluated points
    sqp/           a descent over the continuous variables, by sequential quadratic programming (SQP)
    integers.py    moves of the integer variables
    population.py  differential evolution whose points are repaired with a Jacobian

These modules import SciPy, so the method imports them only when it meets constraints.
"""
