"""The solver that `cc-portfolio-2` uses on a problem with constraints: sequential quadratic programming (SQP).

    schedule.py        which search runs when: descents, restarts and the portfolio. Start there
    settings.py        every tuned constant
    scaled.py          the problem in scaled variables, and its evaluated points
    sqp.py             one descent
    linearization.py   the derivatives of the cost and the constraints
    hessian.py         the quasi-Newton model of the Lagrangian
    subproblem.py      the quadratic programme of a step, and its solution for few variables
    interior_point.py  its solution for many variables, or when its constraints contradict each other
    integers.py        moves of the integer variables

These modules import SciPy, so the method imports them only when it meets constraints.
"""
