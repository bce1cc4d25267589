"""Sequential quadratic programming (SQP) on differences.

descent.py              the iteration. Start there
linearization.py        the derivatives of the cost and the constraints
grouped_differences.py  the same from a few evaluations, where all outputs are sparse
hessian.py              the quasi-Newton model of the Lagrangian
model.py                the linearised problem, which gives steps and restores feasibility
subproblem.py           the quadratic programme of a step, and its solution for few variables
interior_point.py       its solution for many variables, or when its constraints contradict each other
line_search.py          the trial points of one iteration
"""
