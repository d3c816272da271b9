"""Checks on the arguments of `hmc.sample`."""

import numpy as np
from autograd import value_and_grad
from numpy.typing import ArrayLike

from pinnkit.base.names import Array, Function

ASYMMETRY = 1e-8  # the share of its largest entry by which rounding may leave a matrix lopsided


def check_counts(
    sampler: str, draws: int, warmup: int, chains: int, steps: int, doublings: int
) -> None:
    if sampler not in ("hmc", "nuts"):
        raise ValueError(f"sampler must be 'hmc' or 'nuts', not {sampler!r}")
    _check_count("draws", draws, least=1)
    _check_count("warmup", warmup, least=0)
    _check_count("chains", chains, least=1)
    _check_count("steps", steps, least=1)
    _check_count("doublings", doublings, least=1)


def _check_count(name: str, count: int, least: int) -> None:
    if not isinstance(count, int | np.integer) or count < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}")


def check_tuning(target: float, step_size: float | None, jitter: float) -> None:
    if not 0 < target < 1:
        raise ValueError(f"target must lie between 0 and 1, not {target}")
    if not 0 <= jitter < 1:
        raise ValueError(f"jitter must be at least 0 and below 1, not {jitter}")
    if step_size is not None and not 0 < step_size < np.inf:
        raise ValueError(f"step_size must be positive and finite, not {step_size}")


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


NEARBY = 0.01  # of the start's size, or of 1. At the start itself, a term may vanish.


def witness(log_density: Function, start: Array) -> Function:
    """A function that gives the log density and its gradient, at the start and beside it."""
    step = NEARBY * (1 + abs(start)) * np.sin(1 + np.arange(start.size))
    both = value_and_grad(log_density)
    return lambda: np.hstack([*both(start), *both(start + step)])
