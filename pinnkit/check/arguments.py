"""Checks on the arguments of `hmc.sample` and `solve`. settings.py uses the first two as well."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from autograd import value_and_grad
from numpy.typing import ArrayLike

from pdes import Array, Function


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not _is_a(Integral, value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_number(name: str, value: Any, may_be_zero: bool = False, below: float = np.inf) -> None:
    if _is_a(Real, value) and (0 < value < below or (may_be_zero and value == 0)):
        return
    wanted = "0 or a positive number" if may_be_zero else "a positive number"
    limit = f" below {below}" if below < np.inf else ", and finite"
    raise ValueError(f"{name} must be {wanted}{limit}, not {value!r}")


def _is_a(kind: type, value: Any) -> bool:
    """Python counts True as the number 1, but a user who passes it has made a slip."""
    return isinstance(value, kind) and not isinstance(value, bool)


# ---- hmc.sample ----

ASYMMETRY = 1e-8  # the share of its largest entry by which rounding may leave a matrix lopsided


def check_tuning(
    sampler: str, target: float, step_size: float | None, jitter: float, **counts: int
) -> None:
    if sampler not in ("hmc", "nuts"):
        raise ValueError(f"sampler must be 'hmc' or 'nuts', not {sampler!r}")
    for name, count in counts.items():
        check_count(name, count, least=0 if name == "warmup" else 1)
    # A NumPy array of one number will do.
    check_number("target", np.asarray(target).item(), below=1)
    check_number("jitter", np.asarray(jitter).item(), may_be_zero=True, below=1)
    if step_size is not None:
        check_number("step_size", np.asarray(step_size).item())


def check_start(
    log_density: Function, start: ArrayLike, chains: int, mass: ArrayLike | None
) -> None:
    """Do the density and the mass suit the start?"""
    starts = np.atleast_2d(np.asarray(start, dtype=float))
    if starts.ndim > 2 or len(starts) not in (1, chains) or starts.size == 0:
        raise ValueError(f"start must be a vector or {chains} rows, not shaped {np.shape(start)}")
    for position in starts:
        _check_density(log_density, position)
    if mass is not None:
        _check_mass(np.asarray(mass, dtype=float), size=starts.shape[1])


@np.errstate(all="ignore")
def _check_density(log_density: Function, position: Array) -> None:
    if np.size(log_density(position)) != 1:
        raise ValueError("log_density must return one number: sum its terms")
    value, gradient = value_and_grad(log_density)(position)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise ValueError("log_density or its gradient is not finite at start: start elsewhere")


def _check_mass(mass: Array, size: int) -> None:
    if mass.shape not in ((), (size,), (size, size)):
        raise ValueError(f"mass has shape {mass.shape}, but the position has {size} entries")
    diagonal = np.diag(mass) if mass.ndim == 2 else mass
    if not np.isfinite(mass).all() or np.any(diagonal <= 0):
        raise ValueError("mass must be finite and positive definite")
    if mass.ndim == 2 and abs(mass - mass.T).max() > ASYMMETRY * mass.max():
        raise ValueError("mass must be symmetric")
