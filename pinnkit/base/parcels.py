"""Pack a task so that another process can call it, and autograd can still differentiate it.

autograd keeps its derivatives in a table, under the identity of each basic function, which it calls
a *primitive*. A pickled copy of a primitive is another object, and so has no derivative.
"""

import io
import pickle
import pkgutil
import sys
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import cloudpickle
from autograd.core import primitive_vjps
from autograd.extend import primitive

from pinnkit.base.names import Function


def packed(task: Callable[[], Any]) -> Callable[[], Any]:
    """The same task, in a form that can be sent."""
    parcel = io.BytesIO()
    try:
        _Packer(parcel).dump(task)
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(f"your functions cannot be sent to another process ({error})") from error
    return partial(_unpack_and_call, parcel.getvalue())


def _unpack_and_call(parcel: bytes) -> Any:
    return pickle.loads(parcel)()


class _Packer(cloudpickle.Pickler):
    """Sends one of autograd's own primitives by name, and a user's with its derivative."""

    def reducer_override(self, thing: Any) -> Any:
        """Tell pickle how to rebuild `thing`, in the form that `object.__reduce__` documents."""
        if not _is_primitive(thing):
            return super().reducer_override(thing)
        if name := _name_in_autograd(thing):
            return pkgutil.resolve_name, (name,)
        # The worker calls primitive(function), and then _set_derivative(that, derivative).
        function = thing.fun
        derivative = primitive_vjps.get(thing)
        return primitive, (function,), derivative, None, None, _set_derivative


def _is_primitive(thing: Any) -> bool:
    return isinstance(thing, FunctionType) and hasattr(thing, "_is_autograd_primitive")


def _name_in_autograd(function: Function) -> str | None:
    modules = [module for module in sys.modules if module.startswith("autograd.")]
    for module in modules:
        for name, member in vars(sys.modules[module]).items():
            if member is function:
                return f"{module}:{name}"
    return None


def _set_derivative(function: Function, derivative: Function) -> None:
    primitive_vjps[function] = derivative
