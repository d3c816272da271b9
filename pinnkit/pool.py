"""Share tasks among worker processes, if those compute what this process does.

A worker imports modules afresh. So it misses a change made here, such as `model.k = 3`, or a
derivative that was registered here, and would solve another equation in silence. Each must
therefore show that it gets the same *checksum* of the user's functions.
"""

import io
import os
import pickle
import pkgutil
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

import autograd
import cloudpickle
import numpy as np
from autograd import elementwise_grad
from autograd.extend import primitive
from joblib import Parallel, delayed

from pdes import Array, Function

Task = Callable[[], Any]

NEARBY = 0.01  # of the position's size, or of 1. At the position itself, a term may vanish.
ROUNDING = 1e-9  # A library may add up in another order in another process.
WATCH_SECONDS = 0.2  # between two looks at the parent: soon enough for a person, and nearly free


class WorkerMismatch(Exception):
    """The user's functions are not the same in a worker."""


@dataclass
class Pool:
    """Always processes, whatever joblib's back end, since threads would share autograd's trace."""

    jobs: int

    def run(self, tasks: Sequence[Task], function: Function, position: Array) -> list[Any]:
        """Call each task. Workers must agree with this process on `function` near `position`."""
        if self.jobs != 1:
            try:
                return self._in_workers(tasks, partial(_checksum, function, position))
            except WorkerMismatch as reason:
                self.jobs = 1
                warnings.warn(f"Running in one process: {reason}.", stacklevel=2)
        return [task() for task in tasks]

    def _in_workers(self, tasks: Sequence[Task], checksum: Task) -> list[Any]:
        checked = partial(delayed(_if_the_same), packed(checksum), checksum())
        parallel = Parallel(
            self.jobs,
            backend="loky",
            require=None,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        )
        return parallel([checked(packed(task)) for task in tasks])


@np.errstate(all="ignore")
def _checksum(function: Function, position: Array) -> Array:
    """A function's values and slopes, beside a position."""
    step = NEARBY * (1 + abs(position)) * np.sin(1 + np.arange(position.size))
    return np.append(function(position + step), elementwise_grad(function)(position + step))


# ---- In a worker ----


def _if_the_same(checksum: Task, expected: Array, task: Task) -> Any:
    try:
        same = np.allclose(checksum(), expected, rtol=ROUNDING, atol=0, equal_nan=True)
    except Exception as error:
        raise WorkerMismatch(f"your functions fail in a worker ({error})") from None
    if not same:
        raise WorkerMismatch(
            "your functions give different values in a worker, which imports your modules again"
        )
    return task()


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed.

    On Windows getppid never changes, so a worker there waits for joblib's idle timeout.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


# ---- Sending a task, so that autograd can still differentiate it ----


def packed(task: Task) -> Task:
    """The same task, in a form that can be sent."""
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(task)
    except (pickle.PicklingError, TypeError, AttributeError, KeyError) as error:
        raise WorkerMismatch(
            f"your functions cannot be sent to another process ({error})"
        ) from error
    pickled = buffer.getvalue()
    return lambda: pickle.loads(pickled)()


class _Pickler(cloudpickle.Pickler):
    """Sends one of autograd's own primitives by name, and a user's with its derivative.

    autograd keeps its derivatives in a table, under the identity of each basic function, which it
    calls a *primitive*. A pickled copy of one is another object, and so has no derivative.
    The table is private. If autograd renames it, packing fails, and the run stays in one process.
    """

    def reducer_override(self, thing: Any) -> Any:
        """Tell pickle how to rebuild `thing`, in the form that `object.__reduce__` documents."""
        if not (isinstance(thing, FunctionType) and hasattr(thing, "_is_autograd_primitive")):
            return super().reducer_override(thing)
        for module in [module for module in sys.modules if module.startswith("autograd.")]:
            for name, member in vars(sys.modules[module]).items():
                if member is thing:
                    return pkgutil.resolve_name, (f"{module}:{name}",)
        # The worker calls primitive(function), and then _set_derivative(that, derivative).
        function = vars(thing)["fun"]
        derivative = autograd.core.primitive_vjps.get(thing)
        return primitive, (function,), derivative, None, None, _set_derivative


def _set_derivative(function: Function, derivative: Function) -> None:
    autograd.core.primitive_vjps[function] = derivative
