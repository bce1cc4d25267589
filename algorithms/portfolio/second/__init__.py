"""What `cc-portfolio-2` adds to the components of `algorithms/portfolio/`, for a function that returns a number.

run.py          the course of a run. Begin here
settings.py     every tuned constant
window.py       the box and the function as the solvers see them; inner.py has its kind of evaluator
retries.py      a second attempt at a failed point
precision.py    how much noise and rounding the values have
selection.py    which solvers a subproblem gets
solvers.py      the new solvers
allocation.py   the turns that solvers are guaranteed
turns.py        carrying out turns, several at once if there are workers; lanes.py lets a turn wait for its values
noisy.py        the search under noise, and the estimate at its end
"""
