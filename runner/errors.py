"""The errors that stop a whole experiment. A single job's error is stored as a failure, and stops nothing."""


class RunError(RuntimeError):
    """The store or the cluster failed. The message says what was kept and what to do."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or a termination signal arrived. What had finished is saved."""
