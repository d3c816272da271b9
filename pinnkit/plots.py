"""Pictures of a solution. Most take axes, if given, and return them.

With no space a field is a curve in t. On an interval it is a map, with t across and x up. On a
rectangle it is a snapshot at the time `t`, by default the last. `field` chooses among several.
"""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdes import Array
from pinnkit.base.queries import column_of
from pinnkit.solution import Solution

__all__ = ["band", "deviation", "error", "fit", "overview", "pairs", "points", "prediction"]

DARK_BLUE, LIGHT_BLUE, GREY, RED = "#08306b", "#56b4e9", "#777777", "#d62728"


def prediction(
    solution: Solution,
    ax: Axes | None = None,
    *,
    field: str | None = None,
    t: float | None = None,
    **style: Any,
) -> Axes:
    """The mean. `style` goes to pcolormesh, or to plot for a curve, as in the next two."""
    at, name = _grid(solution, t), _name(solution, field)
    mean, sd = solution.predict(**at, field=field)
    ax = _show(at, mean, "prediction", f"mean of {name}", ax, style)
    if len(at) == 1:
        ax.fill_between(at["t"], mean - 2 * sd, mean + 2 * sd, color=LIGHT_BLUE, alpha=0.5)
        ax.set_ylabel(f"{name}, mean ± 2 sd")
    return ax


def error(
    solution: Solution,
    exact: Any,
    ax: Axes | None = None,
    *,
    field: str | None = None,
    t: float | None = None,
    **style: Any,
) -> Axes:
    at, name = _grid(solution, t), _name(solution, field)
    gap = abs(solution.predict(**at, field=field)[0] - _truth(exact, name, at))
    return _show(at, gap, "error", f"|mean - true {name}|", ax, style, "magma")


def deviation(
    solution: Solution,
    ax: Axes | None = None,
    *,
    field: str | None = None,
    t: float | None = None,
    **style: Any,
) -> Axes:
    at, name = _grid(solution, t), _name(solution, field)
    sd = solution.predict(**at, field=field)[1]
    return _show(at, sd, "standard deviation", f"sd of {name}", ax, style, "magma")


def points(solution: Solution, ax: Axes | None = None, legend: bool = True) -> Axes:
    """The points in the paper's colours, filled where they are active. A y is not shown."""
    ax, region = _axes(ax), solution.region
    interior, active = region.points["interior"], region.active["interior"]
    groups = [
        (None, interior[~active & ~region.labelled], GREY, False),
        ("collocation", interior[active & ~region.labelled], GREY, True),
        ("pseudo-label", interior[region.labelled], LIGHT_BLUE, True),
    ]
    for side in ("left", "right") if solution.x else ():
        at, on = region.points[side], region.active[side]
        groups += [(None, at[~on], RED, False), ("boundary" * (side == "left"), at[on], RED, True)]
    for name, where, colour, filled in [
        *groups,
        ("initial", region.points["initial"], DARK_BLUE, True),
    ]:
        where = solution.units.to_user(where)
        style: dict[str, Any] = {"edgecolors": colour, "facecolors": colour if filled else "none"}
        height = where[:, 0] * bool(solution.x)
        ax.scatter(where[:, -1], height, s=7, lw=0.5, label=name, clip_on=False, **style)
    ax.set(xlim=solution.t, ylim=solution.x, xlabel="t", ylabel="x" if solution.x else "")
    if legend:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
        ax.legend(ncols=4, frameon=False, fontsize=8, handletextpad=0, columnspacing=0.8, **place)
    return ax


def band(
    solution: Solution,
    t: float | None = None,
    exact: Any = None,
    ax: Axes | None = None,
    *,
    field: str | None = None,
    y: float | None = None,
) -> Axes:
    """The mean ± 2 sd along x at one t (and y), or along t if there is no space. Given `exact`,
    the band is shown around the error."""
    ax, name, along = _axes(ax), _name(solution, field), next(iter(solution.domain))
    fixed = {"y": y if y is not None or not solution.y else np.mean(solution.y), "t": t}
    fixed = {axis: value for axis, value in fixed.items() if value is not None and axis != along}
    at: dict[str, Any] = {along: np.linspace(*solution.domain[along], 300), **fixed}
    mean, sd = solution.predict(**at, field=field)
    if exact:
        mean = mean - _truth(exact, name, at)
        ax.axhline(0, color="black", linestyle="--", label="truth")
    _ribbon(ax, at[along], mean, sd, labelled=True)
    title = ", ".join(f"{axis} = {value:g}" for axis, value in fixed.items())
    ax.set(xlabel=along, ylabel=f"{name} - true {name}" if exact else name, title=title)
    ax.legend()
    return ax


def overview(solution: Solution, exact: Any = None) -> Figure:
    """A row for each field, or each of three snapshots, and the points. It needs no display."""
    rows = list(
        product(
            solution.fields, np.linspace(solution.t[0], solution.t[1], 3) if solution.y else [None]
        )
    )
    columns = 2 + bool(exact) + (len(solution.domain) == 2)
    shape = (2, 2) if len(rows) == 1 and solution.x else (len(rows), columns)
    figure = Figure(figsize=(4.6 * shape[1], 3.3 * shape[0]), layout="constrained")
    for row, (field, t) in enumerate(rows):
        panels = (figure.add_subplot(*shape, row * columns + i + 1) for i in range(columns))
        prediction(solution, next(panels), field=field, t=t)
        if len(solution.domain) == 2:
            points(solution, next(panels)).set_title("points (filled: active)")
        deviation(solution, next(panels), field=field, t=t)
        if exact:
            error(solution, exact, next(panels), field=field, t=t)
    figure.suptitle(repr(solution).splitlines()[0])
    return figure


def pairs(solution: Solution) -> Figure:
    """Each unknown's histogram, and each pair's draws, with a colour for each chain."""
    names, n = list(solution.draws), len(solution.draws)
    if not names:
        raise ValueError("this run has no unknowns to plot")
    figure = Figure(figsize=(1.5 + 1.3 * n, 1.5 + 1.3 * n), layout="constrained")
    for row, column in zip(*np.tril_indices(n), strict=True):
        ax = figure.add_subplot(n, n, int(row * n + column + 1))
        for across, up in zip(
            solution.draws[names[column]], solution.draws[names[row]], strict=True
        ):
            if row == column:
                ax.hist(across, 25, histtype="step")
            else:
                ax.plot(across, up, ".", markersize=2, alpha=0.4)
        ax.set(xlabel=names[column] * int(row == n - 1), ylabel=names[row] * int(column == 0))
        ax.tick_params(labelbottom=row == n - 1, labelleft=column == 0 < row, labelsize=7)
    return figure


def fit(solution: Solution, ax: Axes | None = None, *, field: str | None = None) -> Axes:
    """The readings of a field, over its mean ± 2 sd. The band is the solution's, without the noise.

    Readings from a few sensors are drawn against t, and a few profiles against x. Scattered ones
    are put in the order of their fitted values.
    """
    name, axes = _name(solution, field), list(solution.domain)
    sets = [rows for measured, rows in solution.readings if measured == name]
    if not sets:
        raise ValueError(f"this run holds no measurements of {name}")
    ax, (*place, u) = _axes(ax), np.vstack(sets).T
    at: dict[str, Any] = dict(zip(axes, place, strict=True))
    for along in reversed(axes):
        others = [axis for axis in axes if axis != along]
        lines = {tuple(at[axis][i] for axis in others) for i in range(len(u))}
        if len(lines) <= 6:
            grid, across = np.linspace(*solution.domain[along], 300), at[along]
            for line in lines:
                there: dict[str, Any] = dict(zip([*others, along], [*line, grid], strict=True))
                _ribbon(ax, grid, *solution.predict(**there, field=name))
            break
    else:
        mean, sd = solution.predict(**at, field=name)
        along, across, order = "readings, in order of the fit", np.arange(len(u)), np.argsort(mean)
        _ribbon(ax, across, mean[order], sd[order])
        u = u[order]
    ax.plot(across, u, "o", color=RED, markersize=3)
    ax.set(xlabel=along, ylabel=name, title="readings, and the fit ± 2 sd")
    return ax


def _name(solution: Solution, field: str | None) -> str:
    return solution.fields[column_of(field, solution.fields)]


def _truth(exact: Any, name: str, at: dict[str, Any]) -> Array:
    return (exact[name] if isinstance(exact, dict) else exact)(*np.broadcast_arrays(*at.values()))


def _grid(solution: Solution, t: float | None) -> dict[str, Any]:
    shown = list(solution.domain)[:2]
    counts = (161, 121) if solution.x else (800,)
    lines = [np.linspace(*solution.domain[axis], n) for axis, n in zip(shown, counts, strict=True)]
    grid: dict[str, Any] = dict(zip(shown, np.meshgrid(*lines), strict=True))
    return grid | ({"t": solution.t[1] if t is None else t} if solution.y else {})


def _show(
    at: dict[str, Any],
    values: Array,
    title: str,
    label: str,
    ax: Axes | None,
    style: Any,
    cmap: Any = None,
) -> Axes:
    ax = _axes(ax)
    if len(at) == 1:
        ax.plot(at["t"], values, **{"color": DARK_BLUE} | style)
        ax.set(xlabel="t", ylabel=label, title=title)
        return ax
    across, up = ("x", "y") if "y" in at else ("t", "x")
    mesh = ax.pcolormesh(at[across], at[up], values, rasterized=True, **{"cmap": cmap} | style)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=across, ylabel=up, title=f"{title}, t = {at['t']:g}" if "y" in at else title)
    return ax


def _ribbon(ax: Axes, across: Array, mean: Array, sd: Array, labelled: bool = False) -> None:
    ax.plot(across, mean, color=DARK_BLUE, label="mean" * labelled)
    style: dict[str, Any] = {"color": LIGHT_BLUE, "alpha": 0.5, "label": "± 2 sd" * labelled}
    ax.fill_between(across, mean - 2 * sd, mean + 2 * sd, **style)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only here, since it looks for a display

    return pyplot.subplots(figsize=(5, 3.4), layout="constrained")[1]
