"""Checks on the coefficients and the measurements. z is shaped (chain, draw, coefficient).

In z every prior has mean 0, sd 1 and precision 1. What the posterior has beyond that precision
comes from the measurements.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

import hmc
from pdes import Array
from pinnkit.cells.emulator import MOST_ERROR
from pinnkit.cells.fit import Fit
from pinnkit.priors import noise_name
from pinnkit.problem import Statement
from pinnkit.solution import NEVER, NOWHERE, Finding, Solution

# ---- Do the misfits look like noise? ----

NOISE_MARGIN = 1.2  # A stated noise is seldom right to better than a fifth.
STANDARD_ERRORS = 3  # A mean of n terms strays by about 1 / sqrt(n), and rarely by thrice that.
A_PATTERN = 4  # standard errors. The sum below is skewed, so it needs one more.

TOO_LARGE = (
    "The rms residual of the measurements of {field} is {size:.1f} times their noise: check the "
    "noise, the equation and the priors, or let the noise be an unknown."
)
IN_A_PATTERN = (
    "The measurements of {field} have correlated residuals, which noise would not give: "
    "check the equation and the priors."
)


def missed_measurements(problem: Statement, solution: Solution) -> Iterator[Finding]:
    for data in problem.readings:
        u = solution.mean_and_sd(data.points)[0][:, problem.fields.index(data.field)]
        noise = solution.draws[data.noise].mean() if noise_name(data) else data.noise
        misfits = (u - data.u) / noise
        size = np.sqrt(np.mean(misfits**2))
        if not size < NOISE_MARGIN + STANDARD_ERRORS / np.sqrt(u.size):
            yield Finding(NOWHERE, TOO_LARGE.format(field=data.field, size=size))
        elif pattern_in(misfits / max(size, 1), data.points) > A_PATTERN:
            yield Finding(NOWHERE, IN_A_PATTERN.format(field=data.field))


def pattern_in(misfits: Array, points: Array) -> float:
    """How alike neighbours' misfits are, in standard errors. This is Moran's test.

    Each is compared with its √n nearest, so that more measurements expose a fainter pattern.
    """
    count = int(np.sqrt(len(points)))
    points = points / np.where(np.ptp(points, axis=0), np.ptp(points, axis=0), 1)
    _, nearest = KDTree(points).query(points, 1 + count)
    are_others = nearest != np.arange(len(points))[:, None]
    products = misfits[:, None] * np.append(misfits, 0)[nearest] * are_others
    return products.sum() / np.sqrt(2 * count * len(points))


# ---- Are the draws sound, and do they owe more to the priors than the user may think? ----

MOST_RHAT = 1.1  # the older limit, since two short chains often miss Stan's by chance alone
WEAK = 1.5  # a precision to which the measurements have added under half of the prior's own
UNMOVED = 0.5  # a mean that is still near the prior's
STILL_WIDE = 0.75  # an sd that is nearly the prior's
TAKES_PART = 0.2  # of the largest share in a combination; a smaller one is not worth naming
FAR_OUT = 4  # in z, where a prior has under one part in 10,000 left

ROUGH = (
    "The posterior is only rough: the emulator's log density is off by {:.2g}. Try narrower "
    "priors, or fewer unknowns."
)
UNMIXED = "The chains disagree on {} (R-hat {:.2f}): try narrower priors, or more last_draws."
UNINFORMED = "The measurements say almost nothing about {}: its posterior is its prior."
IN_A_TAIL = "The posterior of {} lies far out in its prior's tail: check the prior."
TIED = (
    "The measurements determine only a combination of {}, so the spread of each comes from the "
    "priors: fix one of them, or measure something else too."
)


def findings_on(mode: Fit, z: Array, emulator_error: float | None) -> Iterator[Finding]:
    names, precision = np.array(list(mode.system.layout.maps)), mode.precision
    if not (emulator_error or 0) < MOST_ERROR:  # Written so, a NaN fails too.
        yield Finding(NOWHERE, ROUGH.format(emulator_error))
    for i, name in enumerate(names):
        draws = z[..., i]
        if z.shape[1] >= hmc.FEWEST_DRAWS and not (rhat := hmc.rhat(draws)) < MOST_RHAT:
            yield Finding(NOWHERE, UNMIXED.format(name, rhat))
        if precision[i, i] < WEAK and draws.std() > STILL_WIDE and abs(draws.mean()) < UNMOVED:
            yield Finding(NEVER, UNINFORMED.format(name))
        if abs(draws.mean()) > FAR_OUT:
            yield Finding(NEVER, IN_A_TAIL.format(name))

    # An eigenvector of the precision is a combination, and its eigenvalue is how well it is known.
    informed = np.diag(precision) >= WEAK
    among_them = precision[informed][:, informed]
    strengths, directions = np.linalg.eigh(among_them)
    for direction in directions.T[strengths < WEAK]:
        shares = abs(direction) * np.sqrt(np.diag(among_them))  # how far each moves, in its own sds
        tied = names[informed][shares > TAKES_PART * shares.max()]
        yield Finding(NEVER, TIED.format(" and ".join(tied)))
