"""A check calls an answer on a case whose result is known, and raises a `Mistake` if it differs."""

from collections.abc import Callable
from typing import Any

import numpy as np


class Mistake(Exception):
    """What is wrong with an answer, in words that should help."""


def require(holds: Any, advice: str) -> None:
    if not holds:
        raise Mistake(advice)


def same(found: Any, right: Any, advice: str) -> None:
    require(found is not None, "It returned nothing: end with `return`.")
    shapes = np.shape(found), np.shape(right)
    require(shapes[0] == shapes[1], "A result has shape {}, and should have {}.".format(*shapes))
    require(np.allclose(found, right, rtol=1e-8, atol=1e-10, equal_nan=True), advice)


def several(found: Any, *names: str) -> Any:
    right = isinstance(found, tuple | list) and len(found) == len(names)
    require(right, f"It should give {len(names)} things: {', '.join(names)}.")
    return found


def differentiable(gradient: Callable[[], Any], right: Any) -> None:
    advice = "Autograd cannot follow it. Write np.sum(r**2) and a @ b; avoid math, float and r.dot."
    try:
        found = gradient()
    except Exception as error:
        raise Mistake(advice) from error
    same(found, right, advice)


def by_name(*checks: Callable) -> dict[str, Callable]:
    return {check.__name__: check for check in checks}
