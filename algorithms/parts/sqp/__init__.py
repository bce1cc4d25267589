"""Sequential quadratic programming (SQP) on differences, for a problem with constraints.

    best_descent.py         whole descents, and the best of them. Start there
    descent.py              the iteration
    problem.py              the problem in scaled variables, and its evaluated points
    linearization.py        the derivatives of the cost and the constraints
    grouped_differences.py  the same from a few evaluations, where all outputs are sparse
    model.py                the linearised problem, which gives steps and restores feasibility
    qp/                     the quadratic programme of a step
    line_search.py          the trial points of one iteration
    integers.py             moves of the integer variables, between descents

These modules import SciPy.
"""
