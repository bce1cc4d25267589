"""Turn an experiment file, or Python values, into an `Experiment`. Start at `resolving.load_experiment`.

`reading` gives a file's tables, and `values` gives the same for Python values. `schema` checks their keys. `entries`
resolves each algorithm and function, with `sweeps` for its parameters, and `resolving` multiplies them into cells.
"""
