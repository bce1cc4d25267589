"""What the built-in functions are made of.

    termwise    `Formula`, the base class, and `Termwise`, for sums of one term per variable
    formulas    Sphere, Elliptic, Rastrigin, Ackley and Griewank
    rosenbrock  Rosenbrock, whose terms join neighbouring variables
    linear      a function of a linear image of the point: rotated ones, and Quadric
    mapped      a function of variables that are shifted or distorted one by one
    composite   a weighted sum of functions of subsets of the variables
    noisy       a function with noise

Each but the last has a `Context` (see `algorithms.evaluation.objective`). That keeps the intermediate results at the
context vector, and so evaluates a change to a group of variables without redoing the rest: the fast path.
"""
