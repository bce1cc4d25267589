"""The function as the portfolio's solvers see it. Every point of theirs goes to the evaluator from here.

answers.py   `Function`, which answers a proposal. Start there
memory.py    the points that are known, so that none is paid for twice
samples.py   the latest evaluations of a noisy function
retries.py   further attempts at a point that has failed. Solvers that propose `Points` shorten their step instead
penalty.py   the value of an infeasible point, for solvers that know nothing of constraints
"""
