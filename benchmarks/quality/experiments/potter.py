"""The functions of Potter and De Jong (1994), each for a batch with a point per row.

Their Rastrigin has 3 where the usual one has 10.
"""

import numpy as np


def rastrigin(x):
    return (x * x + 3 - 3 * np.cos(2 * np.pi * x)).sum(axis=1)


def schwefel(x):
    return (418.9829 + x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def griewank(x):
    return 1 + (x * x).sum(axis=1) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x * x).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def rosenbrock(x):
    return 100 * (x[:, 0] ** 2 - x[:, 1]) ** 2 + (1 - x[:, 0]) ** 2
