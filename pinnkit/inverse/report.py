"""The table of unknowns, and the warnings about what the readings can and cannot determine."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

import hmc
from pdes import Array, Measurements
from pinnkit.prepare.measures import rms


def disagreements(names: Sequence[str], z: Array, values: Mapping[str, Array]) -> Iterator[str]:
    """Faults of the sampling. z is (chain, draw, unknown)."""
    for name, draws in zip(names, np.moveaxis(z, 2, 0), strict=True):
        if np.ptp(draws.mean(axis=1)) > 4 * draws.std(axis=1).max() > 0:
            found = " and ".join(f"{mean:.4g}" for mean in values[name].mean(axis=1))
            yield (
                f"The chains found different modes for {name}, near {found}, and the pooled draws "
                "do not weigh them: rule one out by its prior, or add measurements. If they are "
                "close, the network's own error exceeds the noise: try a larger width."
            )
        elif not (rhat := hmc.rhat(draws)) < 1.1:
            yield f"The chains disagree on {name} (R-hat {rhat:.2f}): try more last_draws."


def weak_spots(names: Sequence[str], z: Array, precision: Array) -> Iterator[str]:
    """Where the posterior is still the prior, which in z has a precision of 1 throughout."""
    pooled = z.reshape(-1, len(names))
    alone = (np.diag(precision) < 1.5) & (pooled.std(axis=0) > 0.75)
    for name in np.array(names)[alone]:
        yield f"The measurements say almost nothing about {name}: its posterior is its prior."
    informed = np.flatnonzero(np.diag(precision) > 5)
    strengths, directions = np.linalg.eigh(precision[np.ix_(informed, informed)])
    for direction in directions.T[strengths < 1.5]:
        share = abs(direction) * np.sqrt(np.diag(precision)[informed])
        tied = " and ".join(np.array(names)[informed[share > 0.2 * share.max()]])
        yield (
            f"The measurements determine only a combination of {tied}, so the spread of each "
            "comes from the priors: fix one of them, or measure something else too."
        )
    for name in np.array(names)[abs(pooled.mean(axis=0)) > 4]:
        yield f"The posterior of {name} lies far out in its prior's tail: check the prior."


def misfit(gaps: Array, data: Measurements, unknowns: Sequence[str]) -> Iterator[str]:
    """`gaps` are the fit minus the readings, in units of their noise.

    An unknown noise grows to cover any misfit, but a wrong fit misses neighbouring readings alike.
    """
    doubt = f", so {', '.join(unknowns)} may be far off" * bool(unknowns)
    chance = 3 / np.sqrt(gaps.size)
    if rms(gaps) > 1.2 + chance:
        yield (
            f"The measurements of {data.field} miss the solution by {rms(gaps):.1f} times their "
            f"noise{doubt}: check the noise, the equation and the priors, or let the noise be "
            "an unknown."
        )
    elif isinstance(data.noise, str) and chance < 1:
        _, pair = KDTree(data.points).query(data.points, 2)
        if np.mean(gaps[pair[:, 0]] * gaps[pair[:, 1]]) > max(0.7, chance) * np.mean(gaps**2):
            yield (
                f"The measurements of {data.field} miss the solution in a smooth pattern, which "
                f"the noise {data.noise} has absorbed{doubt}: check the equation and the priors."
            )


def poor_emulator(names: Sequence[str], error: float) -> Iterator[str]:
    if not error < 0.6:
        yield (
            f"The posterior of {', '.join(names)} is only rough: the emulator's log density is off "
            f"by {error:.2g}. Try narrower priors, or a larger width."
        )
