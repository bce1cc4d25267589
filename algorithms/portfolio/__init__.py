"""`cc-portfolio`, which `"auto"` stands for: several solvers take short turns, and those that gain get the most.

    loop.py         the course of a run. Start there
    solvers/        the solvers, and `SOLVERS`, which lists them
    allocation.py   which solver takes the next turn, and for how long
    batches.py      carrying out turns: a solver's proposals are evaluated, and it is told their outcomes
    slots.py        sharing several workers among the turns that are under way, in batches or asynchronously
    opening.py      the first evaluations, and random points for workers that no solver has a use for
    turn.py         what a solver is given for one turn
    function/       the function as the solvers see it: its coordinates, known points, retries and constraints
    structure/      dividing the variables into subproblems
    stage.py        what the solvers of a run share, and the window in which they search
    noise.py        the errors in the values: noise and rounding
    averaging.py    what a point is worth under noise, and the choice of the result at the end of a noisy run
    convergence.py  whether the best point is a minimum, and when a search ends before its budget
    usage.py        what each solver spent and gained, for the result

The incumbent is the best point so far, which the solvers share and improve. A gain is a decrease of its value. In the
comments of this folder, n is the number of variables of a subproblem, and lengths are in widths of the window.
"""
