"""Where the front of labels is, and whether it is getting anywhere."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_pinn import Region

PATIENCE = 5  # a front that gains under 1% of the domain in this many iterations has stalled
GETTING_NOWHERE = (
    f"The trusted region has not grown in {PATIENCE} iterations. The run is still trying, but the "
    "solution may blow up or form a shock here."
)


def front(region: Region) -> float:
    """The time that the labels have reached across the domain. A few gaps are no front."""
    times = np.sort(region.points["interior"][: region.even, -1][~region.labelled[: region.even]])
    return float(times[min(region.even // 100, times.size - 1)]) if times.size else np.inf


def behind_front(region: Region) -> Region:
    """Only the labelled part active, so that trouble beyond it cannot spoil the fit."""
    front = region.known()[0][:, -1].max()
    active = {place: points[:, -1] <= front for place, points in region.points.items()}
    return replace(region, active=active | {"interior": region.labelled})


def idle_for(shares: list[float], iterations: int) -> bool:
    """Has the labelled share set no new record in so many iterations?"""
    return (
        len(shares) >= iterations
        and max(shares[-iterations:]) < max([0, *shares[:-iterations]]) + 0.01
    )


def stalled(shares: list[float]) -> bool:
    """Should the run give up? A front that has fallen back gets longer to recover.

    Near a shock the front rises and collapses in turn. Waiting longest after a collapse makes the
    run end on a rise, with labels left.
    """
    before, now = [0, *shares][-2:]
    wait = 3 if now < 0.9 * max(shares) else 2 if now > before + 0.01 else 1
    return idle_for(shares, wait * PATIENCE)


def leniency(history: list[dict[str, Any]]) -> int:
    """Where the equation itself amplifies doubt, the draws will never agree closely. So each time
    that their variance alone halts the front, allow ten times as much, but only twice."""
    gains = np.diff([0, *(row["labelled"] for row in history)])
    halts = [
        0 <= gain < 0.04 and 2 * row.get("disagreed", 0) > row.get("candidates", 0)
        for gain, row in zip(gains, history, strict=True)
    ]
    return 10 ** min(2, int(sum(halts)))
