"""Networks can agree and be wrong between the collocation points, so try fresh ones.

Where the residual there is large, add points. After the time by which it could have done harm,
take the labels back, and shorten the stride.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

import hmc
from bayes_pinn import Network, Region, predictions
from pdes import Array, Problem, conditions_at
from pinnkit.prepare.points import with_points
from pinnkit.train.fresh import FRESH_POINTS, fresh_points, residuals_at, time_of_harm, worst_of


def revise(
    problem: Problem,
    network: Network,
    region: Region,
    chains: hmc.Run,
    rng: Generator,
    *,
    most_added: int,
    add_above: float,
    most_drift: float,
    most_error: float,
    longest: Array,
) -> Region:
    """Add points, and withdraw each label that is too late or that the draws have left."""
    points = fresh_points(problem, "interior", FRESH_POINTS, rng)
    interior = region.points["interior"]
    _, neighbour = KDTree(interior / region.lengths).query(points / region.lengths)
    points, (_, values) = points[region.active["interior"][neighbour]], region.known()
    size = max(1, np.nanmax(abs(values)))
    sizes = residuals_at(
        problem, network, chains.draws[:, -1], conditions_at(problem, "interior"), points
    )
    sizes = abs(sizes).max(axis=(0, 1)) / size

    failed_at = time_of_harm(points[:, -1], sizes, most_drift, FRESH_POINTS)
    start = predictions(network, chains.draws, region.points["initial"]).mean(axis=0)
    failed = failed_at < np.inf or np.nanmean(abs(start - region.initial_values)) > most_error
    stride = np.clip(region.lengths[-1] * (0.5 if failed else 1.4), longest[-1] / 8, longest[-1])
    errors = abs(predictions(network, chains.draws, interior).mean(axis=0) - region.labels) / size
    withdrawn = (interior[:, -1] > failed_at) | np.any(errors > most_error, axis=1)
    labels = np.where(withdrawn[:, None], np.nan, region.labels)
    region = replace(region, labels=labels, lengths=np.append(longest[:-1], stride))
    return with_points(region, worst_of(points, sizes, most_added, add_above, rng))
