"""A user's function as it passes through a Ray worker: sealed, so that none of the user's code runs there."""

import os
import pickle
import sys
from contextlib import suppress

import cloudpickle

from algorithms.arrays import Floats
from algorithms.callables import environment, pickling
from algorithms.callables.fingerprint import Fingerprint
from algorithms.problem.function import UserFunction
from algorithms.problem.outputs import Outcome
from algorithms.workers.tasks import Task, evaluate_task


def pack(function: UserFunction, search_path: list[str]) -> bytes:
    """Return the bytes from which a `SealedFunction` is made. A ValueError names what cannot be sent."""
    found = Fingerprint(function, pickling.name_of(function.function))
    try:
        content = pickling.dumps(function, found, keeps_file_names=True)
    except ValueError as error:
        raise ValueError(f"workers: {str(error).removesuffix(pickling.ADVICE_ON_FAMILIES)}") from None
    return pickle.dumps((content, found.environment, os.getcwd(), search_path))  # noqa: PTH109


def unsealed(outcome: bytes | Outcome | BaseException) -> Outcome | BaseException:
    """In the driver: return what a `SealedFunction` gave. A crash or a timeout is reported by the worker, unsealed."""
    opened: Outcome | BaseException = pickle.loads(outcome) if isinstance(outcome, bytes) else outcome
    return opened


class SealedFunction:
    """Loads a user's function in the surroundings that it had in the driver, as far as this machine has them."""

    def __init__(self, packed: bytes) -> None:
        content, variables, folder, search_path = pickle.loads(packed)
        environment.assign(variables)
        with suppress(OSError):
            os.chdir(folder)
        sys.path += [entry for entry in search_path if entry not in sys.path]
        self._function: UserFunction = pickling.loads(content)

    def at_rows(self, points: Floats) -> list[bytes]:
        """Return each row's outcome as a pickle. An exception's class may be in a module that the worker lacks."""
        _, outcomes = evaluate_task(self._function, Task(0, points), is_remote=True)
        return [cloudpickle.dumps(outcome) for outcome in outcomes]
