"""The components of a portfolio method, which runs several solvers on each subproblem and favours those that gain.

`methods/cc_portfolio.py` puts them together. In the order in which a run meets them:

    settings.py       every tuned constant
    start.py          the first incumbent, and the noise in the values
    structure.py      which subproblems there are, using the groups that decomposition.py finds
    selection.py      which solvers a subproblem gets
    solvers.py        the `Solver` base class, and the solvers
    allocation.py     which solver runs next, and for how long
    usage.py          what each solver spent and gained, for the result

The incumbent is the context vector that all solvers share and improve. A turn is one short stretch of one solver.
A gain is a decrease of the incumbent's value.

To add a solver, subclass `Solver` and return it from a `select_solvers` function. The allocator needs no change.
A released method must keep its results, so a new solver or a new constant calls for a new file in `methods/`, with its
own `Settings` and `select_solvers`, that uses these same components.
"""
