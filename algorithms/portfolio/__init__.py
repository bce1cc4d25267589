"""The components of a portfolio method, which runs several solvers on each subproblem and favours those that gain.

`methods/cc_portfolio.py` puts them together. In the order in which a run meets them:

    settings.py       every tuned constant
    start.py          the first incumbent, and the noise in the values
    structure.py      which subproblems there are, using the groups that decomposition.py finds
    selection.py      which solvers a subproblem gets
    solvers.py        the `Solver` base class, and the solvers
    allocation.py     which solver runs next, and for how long
    usage.py          what each solver spent and gained, for the result

`methods/cc_portfolio_2.py` shares all of these, and adds the folders second/, least_squares/ and constrained/.

The incumbent is the context vector that all solvers share and improve. A turn is one short stretch of one solver.
A gain is a decrease of the incumbent's value. A solver's public name, in `result.optimizers`, is its class's `name`:

    parabolas      Parabolas         following-es   LocalES         trust-region   TrustRegion
    global-lines   GlobalLines       exploring-es   RestartES       sparse-moves   SparseMoves
    quasi-newton   BasinHopping      funnel         FunnelDescent

To add a solver, subclass `Solver` and return it from a `select_solvers` function. The allocator needs no change.
A released method must keep its results, so a new solver or a new constant calls for a new method: a file in `methods/`
and an entry in `registry.py`, with its own settings and `select_solvers`, as second/ has them.
"""
