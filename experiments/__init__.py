"""Define experiments and their test functions. `experiments.analysis` turns their runs into tables and figures."""
