"""Share tasks among worker processes, if those compute what this process does.

A worker imports modules afresh. So it misses a change made here, such as `model.k = 3`, or a
derivative that was registered here, and would solve another equation in silence.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from pinnkit.base.names import Array
from pinnkit.base.parcels import packed

Task = Callable[[], Any]

ROUNDING = 1e-9  # A library may add up in another order in another process.


class Astray(Exception):
    """The user's functions are not the same in a worker."""


class Workers:
    """Whatever joblib's back end, these are no threads, since autograd cannot share a trace."""

    def __init__(self, jobs: int, **options: Any) -> None:
        self.jobs = jobs
        self.options = options  # for joblib

    def run(self, tasks: Sequence[Task], witness: Callable[[], Array]) -> list[Any]:
        """Call each task. `witness` gives values and slopes of the user's functions, to compare."""
        if self.jobs != 1:
            try:
                return self._elsewhere(tasks, witness)
            except Astray as reason:
                self.jobs = 1
                warnings.warn(f"Running in one process: {reason}.", stacklevel=2)
        return [task() for task in tasks]

    def _elsewhere(self, tasks: Sequence[Task], witness: Callable[[], Array]) -> list[Any]:
        try:
            parcels = [packed(task) for task in tasks]
            packed_witness = packed(witness)
        except ValueError as error:
            raise Astray(error) from error
        expected = witness()
        calls = [delayed(_if_the_same)(packed_witness, expected, parcel) for parcel in parcels]
        return list(Parallel(self.jobs, backend="loky", require=None, **self.options)(calls))


def _if_the_same(witness: Callable[[], Array], expected: Array, task: Task) -> Any:
    """This runs in the worker."""
    try:
        same = np.allclose(witness(), expected, rtol=ROUNDING, atol=0, equal_nan=True)
    except Exception as error:
        raise Astray(f"your functions fail in another one ({error})") from None
    if not same:
        raise Astray("your functions give other values in another, which imports modules afresh")
    return task()
