"""Where do the user's functions jump or have a kink? The domain is cut there.

No grid is fine enough to hit every pulse. But `t > 30` changes where t - 30 is zero, and that *gap*
is smooth. So watch the comparisons that a function makes, as an ODE solver watches for events, and
find the roots of their gaps. What makes no comparison, such as a table, is scanned instead.

A scan along a line would pass by a spot that is narrow along two axes, such as exp(-r² / w²). Its
argument is smooth too, so with several axes it counts as a switch, where that argument is FAR.
"""

from collections.abc import Collection, Iterator
from typing import Any, ClassVar

import numpy as np

from pdes import Array, Function
from pinnkit.problem import Condition, Statement, Values

COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.maximum, np.minimum)
AROUND_ZERO = (np.absolute, np.sign, np.heaviside)  # These compare their first argument with 0.
STEEP = ("exp", "exp2", "power", "tanh", "cosh", "erf", "erfc", "expit")  # in their last argument
FAR = 400  # A Gaussian is then cut 20 widths from its centre, so only a narrow one is cut at all.


class Watched(np.ndarray):
    """Coordinates that note the gap of each comparison made with them, or with any result."""

    gaps: ClassVar[list[Array]]  # `gaps_of` makes a subclass that has these.
    steep: ClassVar[Collection[str]]

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **named: Any) -> Any:
        plain = [np.asarray(each) for each in inputs]
        if method == "__call__" and ufunc in COMPARISONS + AROUND_ZERO:
            self.gaps.append(1.0 * plain[0] - (plain[1] if ufunc in COMPARISONS else 0))
        if ufunc.__name__ in self.steep:
            self.gaps.append(abs(plain[-1]) - FAR)
        named.pop("out", None)  # x -= 1 gets a new array, which is watched too.
        return self._watching(getattr(ufunc, method)(*plain, **named))

    def __array_function__(self, function: Any, types: Any, inputs: Any, named: Any) -> Any:
        if function is np.interp:  # The gap of a table is zero at each of its rows.
            at, rows = map(np.asarray, inputs[:2])
            self.gaps.append(np.sin(np.pi * np.interp(at, rows, np.arange(len(rows)))))
        return self._watching(super().__array_function__(function, types, inputs, named))

    def _watching(self, result: Any) -> Any:
        return result.view(type(self)) if type(result) is np.ndarray else result


def gaps_of(condition: Condition, values: Values, coordinates: Values) -> Array:
    """Shaped (comparison, point). `values` has one number for each other name."""

    class Noted(Watched):
        gaps: ClassVar[list[Array]] = []
        steep = STEEP if len(set("xyt") & set(condition.needs)) > 1 else ()

    count = len(next(iter(coordinates.values())))
    given: Any = {name: np.full(count, values[name]) for name in condition.needs}
    for axis in given.keys() & coordinates.keys():
        given[axis] = coordinates[axis].copy().view(Noted)
    condition(given)
    # A comparison with a row of times at once, as in t[:, None] > doses, has a gap for each.
    columns = [gap.reshape(count, -1) for gap in Noted.gaps if gap.shape[:1] == (count,)]
    Noted.gaps.clear()  # A class lives until the next garbage collection, and these may be large.
    return np.hstack([np.empty((count, 0)), *columns]).T


MOST_CUTS = 2000  # along an axis: over five years of daily values, which then take a few minutes
SAME_PLACE = 1e-13  # of the axis's furthest coordinate; a few hundred roundings


def cuts_of(problem: Statement, values: Values) -> list[Array]:
    """For each axis, where the conditions switch. `values` is any one state of the problem."""
    cuts = []
    for axis, (low, high) in problem.domain.items():
        found = [low, high]
        for condition in problem.conditions:
            if axis in condition.needs:
                found.extend(_cuts_along(axis, problem, condition, values))
        ordered = np.unique(found)
        apart = np.diff(ordered) > SAME_PLACE * max(abs(low), abs(high))
        cuts.append(ordered[1:][apart][:-1])
        if len(cuts[-1]) > MOST_CUTS:
            raise ValueError(
                f"the problem switches at {len(cuts[-1]):,} values of {axis} or more, past the "
                f"limit of {MOST_CUTS:,}: shorten {axis}, or thin out or smooth its table"
            )
    return cuts


def _cuts_along(axis: str, problem: Statement, condition: Condition, values: Values) -> Iterator:
    low, high = problem.domain[axis]
    for anchor in _anchors(problem, condition, values):
        roots = roots_of(lambda at, on=anchor: gaps_of(condition, on, {axis: at}), low, high)
        yield from roots

    def on_a_line(at: Array) -> Array:
        return condition(
            {name: np.full(at.size, values[name]) for name in condition.needs} | {axis: at}
        )

    # Its terms may cancel, as in u - 300, but they do not once every value is doubled.
    doubled = {name: np.full(1, 2 * values[name]) for name in condition.needs}
    terms = np.nan_to_num(abs(condition(doubled | {axis: np.full(1, values[axis])})), posinf=0)
    for place in rough_places(on_a_line, low, high, terms, NARROW[len(problem.domain)]):
        if not np.any(abs(roots - place) < (high - low) / SCAN):
            yield place


# ---- The roots of the gaps ----

GRID = 20_001  # ten for each cut that is allowed
ZOOM = 8
ZOOMS = 14  # These take the grid's spacing down to rounding.


def roots_of(gaps_at: Function, low: float, high: float) -> Array:
    """Zoom in wherever a gap changes its sign, or dips towards 0 and so might."""
    grid = np.linspace(low, high, GRID)
    for _ in range(ZOOMS):
        gaps = gaps_at(grid)
        crosses = np.any(np.diff(gaps > 0), axis=0)
        size = np.pad(abs(gaps), [(0, 0), (1, 1)], constant_values=np.inf)
        here, before, after = size[:, 1:-1], size[:, :-2], size[:, 2:]
        dips = np.any((here <= before) & (here < after) & (here < np.maximum(before, after) / 2), 0)
        flagged = crosses | dips[:-1] | dips[1:]
        found = grid[1:][crosses]
        if len(found) > MOST_CUTS or not flagged.any():
            break
        grid = np.unique(np.linspace(grid[:-1][flagged], grid[1:][flagged], ZOOM + 1))
    return found


CLOUD = 2000  # random points, in each of which rounds the box shrinks to a quarter
SHRINKINGS = 10


def _anchors(problem: Statement, condition: Condition, values: Values) -> Iterator[Values]:
    """States on whose lines to look. Only a line near its centre hits a small disc."""
    axes = [axis for axis in problem.domain if axis in condition.needs]
    low, high = np.transpose([problem.domain[axis] for axis in axes])
    cloud = np.random.default_rng(0).uniform(-1, 1, (CLOUD, len(axes)))

    def gaps_at(points: Array) -> Array:
        return gaps_of(condition, values, dict(zip(axes, points.T, strict=True)))

    everywhere = (low + high) / 2 + cloud * (high - low) / 2
    for i, gap in enumerate(gaps_at(everywhere) if len(axes) > 1 else []):
        usual_sign = np.sign(np.median(gap))
        best = everywhere[np.argmin(usual_sign * gap)]
        for shrinking in range(1, SHRINKINGS):
            points = np.clip(best + cloud * (high - low) / 4**shrinking, low, high)
            best = points[np.argmin(usual_sign * gaps_at(points)[i])]
        yield {**values, **dict(zip(axes, best, strict=True))}
    yield values


# ---- The scan ----

SCAN = 1_000_003  # points. The number is prime, so that no round value falls on one.
BATCH = 20_000  # points, which bounds the memory that a user's function takes
APART = 3  # points; a break disturbs the second differences for two points around it
STANDS_OUT = 5  # A smooth function's second difference changes far less over so few points.
ROUNDING = 1e-11  # of the function's size
# The second difference, over the range, of a feature that validation points could miss. That is 1%
# of an axis wide, or 0.03% on a line, which has more such points. These go by the number of axes.
NARROW = {1: 2e-5, 2: 1e-8, 3: 1e-8}


def rough_places(function: Function, low: float, high: float, terms: Array, narrow: float) -> Array:
    """Where the second difference stands far above its level nearby. If it does so nowhere, then
    the edges of any smooth feature that is narrow, such as a thin Gaussian."""
    grid, step = np.linspace(low, high, SCAN + 2, retstep=True)
    grid = grid[1:-1]
    values = np.concatenate([function(batch) for batch in np.array_split(grid, SCAN // BATCH)])
    values = np.nan_to_num(values, posinf=0, neginf=0)
    rounding = ROUNDING * np.maximum(abs(values).max(), terms)
    bend = np.pad(abs(np.diff(values, 2)), 1 + APART, constant_values=np.inf)
    here = bend[APART:-APART]
    peaks = (here > bend[APART - 1 : -APART - 1]) & (here >= bend[APART + 1 : -APART + 1])
    nearby = np.maximum(bend[: -2 * APART], bend[2 * APART :])
    places = grid[peaks & (here > STANDS_OUT * nearby + rounding)]
    if not places.size:
        is_sharp = here[1:-1] > narrow * np.ptp(values) + rounding
        return grid[2:-1][np.diff(is_sharp)]
    for _ in range(ZOOMS):
        step /= ZOOM
        around = places[:, None] + step * np.arange(-ZOOM - 1, ZOOM + 2)
        bends = abs(np.diff(function(around.ravel()).reshape(around.shape), 2))
        still_rough = bends.max(axis=1) > rounding / ZOOM**3
        places = np.where(still_rough, around[np.arange(len(places)), 1 + bends.argmax(1)], places)
    return places
