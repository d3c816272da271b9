"""Where the *front*, the leading edge of the labels, is, and whether it is getting anywhere.

`shares` holds the labelled share of the domain after each iteration so far.
"""

from dataclasses import replace

import numpy as np

from bayes_pinn import Region
from bplpinn import LEAST_GAIN, PATIENCE, idle_for
from pinnkit.prepare.setup import Setup
from pinnkit.settings import Settings

POINTS_A_GAP = 100  # One point in so many may lack a label behind the front, and not hold it back.
COLLAPSED = 0.9  # times the best share so far; a smaller dip is a few labels coming and going

# How many iterations a front gets to beat its best share, if not the lesson's PATIENCE.
PATIENCE_WHILE_RISING = 10
PATIENCE_AFTER_A_COLLAPSE = 15


def front(region: Region) -> float:
    """The time that the labels have reached across the domain; infinity if there is no gap."""
    times = region.points["interior"][: region.even, -1]
    unlabelled = np.sort(times[~region.labelled[: region.even]])
    if unlabelled.size == 0:
        return np.inf
    forgiven = min(region.even // POINTS_A_GAP, unlabelled.size - 1)
    known, _ = region.known()
    return float(min(unlabelled[forgiven], known[:, -1].max()))


def behind_front(region: Region) -> Region:
    """The region with only its labelled part active, so that trouble beyond cannot spoil a fit."""
    known, _ = region.known()
    latest = known[:, -1].max()
    active = {place: points[:, -1] <= latest for place, points in region.points.items()}
    return replace(region, active=active | {"interior": region.labelled})


def growing(settings: Settings, region: Region, shares: list[float]) -> bool:
    """Should there be another iteration?"""
    if len(shares) >= settings.iterations:
        return False
    if not settings.stop_early or not shares:
        return True
    return not region.covered and not stalled(shares)


def likely_cause(setup: Setup) -> str:
    """Of a front that has stalled."""
    if setup.stiff:
        return "the problem has very different rates, and may be too stiff to follow"
    if setup.problem.x is None:
        return "the solution may blow up or change abruptly there"
    return "the solution may blow up or form a shock there"


def stalled(shares: list[float]) -> bool:
    """Should the run give up?

    Near a shock the front rises and collapses in turn. Waiting longest after a collapse makes the
    run end on a rise, with labels left.
    """
    before, now = [0, *shares][-2:]
    if now < COLLAPSED * max(shares):
        return idle_for(shares, PATIENCE_AFTER_A_COLLAPSE)
    if now > before + LEAST_GAIN:
        return idle_for(shares, PATIENCE_WHILE_RISING)
    return idle_for(shares, PATIENCE)
