"""The earlier names of things that have moved. Stored pickles and run ids hold them."""

_PUBLIC = {
    ("algorithms.minimization", "minimize"): ("algorithms.interface.minimization", "minimize"),
    ("algorithms.optimizer", "Optimizer"): ("algorithms.interface.optimizer", "Optimizer"),
}
NAME_TODAY = _PUBLIC | {
    ("experiments.user_code.fingerprint", "global_generator"): ("algorithms.callables.hashing", "global_generator"),
    ("experiments.user_code.live", "_cached"): ("algorithms.callables.pickling", "cached"),
}
"""The module and name of each thing, by those that a stored pickle has."""
NAME_IN_HASHES = {today: first for first, today in _PUBLIC.items()}
"""A user's code may refer to these, and its runs keep their ids."""
