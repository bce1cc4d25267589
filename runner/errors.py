"""What can stop a run from outside the jobs."""


class RunError(RuntimeError):
    """The store or the cluster failed. The message says what was kept and what to do."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or a termination signal arrived. What had finished is saved."""
