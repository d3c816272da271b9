"""Pictures of a solution, with t across and x up. Each takes axes, if given, and returns them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdes import Array, Function
from pinnkit.solution import Solution

__all__ = ["band", "deviation", "error", "overview", "points", "prediction"]

DARK_BLUE, LIGHT_BLUE, GREY, RED = "#08306b", "#56b4e9", "#777777", "#d62728"


def prediction(solution: Solution, ax: Axes | None = None, **style: Any) -> Axes:
    """The mean of u. `style` goes to pcolormesh, as in the next two."""
    x, t = _grid(solution)
    return _field(x, t, solution.predict(x, t)[0], "prediction", "mean of u", ax, **style)


def error(solution: Solution, exact: Function, ax: Axes | None = None, **style: Any) -> Axes:
    x, t = _grid(solution)
    gap = abs(solution.predict(x, t)[0] - exact(x, t))
    return _field(x, t, gap, "error", "|mean - true u|", ax, **{"cmap": "magma"} | style)


def deviation(solution: Solution, ax: Axes | None = None, **style: Any) -> Axes:
    x, t = _grid(solution)
    sd = solution.predict(x, t)[1]
    return _field(x, t, sd, "standard deviation", "sd of u", ax, **{"cmap": "magma"} | style)


def points(solution: Solution, ax: Axes | None = None, legend: bool = True) -> Axes:
    """The points in the paper's colours, filled where they are active."""
    ax, r = _axes(ax), solution.region
    for name, where, colour, filled in (
        (None, r.collocation[~r.active & ~r.labelled], GREY, False),
        ("collocation", r.collocation[r.active & ~r.labelled], GREY, True),
        ("pseudo-label", r.collocation[r.labelled], LIGHT_BLUE, True),
        (None, r.boundary[~r.boundary_active], RED, False),
        ("boundary", r.boundary[r.boundary_active], RED, True),
        ("initial", r.initial, DARK_BLUE, True),
    ):
        style: dict[str, Any] = {
            "edgecolors": colour,
            "facecolors": colour if filled else "none",
            "lw": 0.5,
        }
        ax.scatter(where[:, 1], where[:, 0], s=7, label=name, clip_on=False, **style)
    ax.set(xlim=solution.t, ylim=solution.x, xlabel="t", ylabel="x")
    if legend:
        place: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.17),
            "columnspacing": 0.8,
        }
        ax.legend(ncols=2, frameon=False, fontsize=8, markerscale=2, handletextpad=0, **place)
    return ax


def band(
    solution: Solution, t: float, exact: Function | None = None, ax: Axes | None = None
) -> Axes:
    """The mean ± 2 sd along x at one time. Given `exact`, the band is shown around the error."""
    ax, x = _axes(ax), np.linspace(*solution.x, 300)
    mean, sd = solution.predict(x, t)
    if exact:
        mean = mean - exact(x, np.full_like(x, t))
        ax.axhline(0, color="black", linestyle="--", label="truth")
    ax.plot(x, mean, color=DARK_BLUE, label="mean")
    ax.fill_between(x, mean - 2 * sd, mean + 2 * sd, color=LIGHT_BLUE, alpha=0.5, label="± 2 sd")
    ax.set(xlabel="x", ylabel="u - true u" if exact else "u", title=f"t = {t:g}")
    ax.legend()
    return ax


def overview(solution: Solution, exact: Function | None = None) -> Figure:
    """Prediction, points, standard deviation and error in one figure. It needs no display."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    prediction(solution, figure.add_subplot(2, 2, 1))
    points(solution, figure.add_subplot(2, 2, 2)).set_title("points (filled: active)")
    deviation(solution, figure.add_subplot(2, 2, 3))
    if exact:
        error(solution, exact, figure.add_subplot(2, 2, 4))
    figure.suptitle(repr(solution).splitlines()[0])
    return figure


def _grid(solution: Solution) -> tuple[Array, ...]:
    return tuple(np.meshgrid(np.linspace(*solution.x, 161), np.linspace(*solution.t, 121)))


def _field(
    x: Array, t: Array, values: Array, title: str, label: str, ax: Axes | None, **style: Any
) -> Axes:
    ax = _axes(ax)
    mesh = ax.pcolormesh(t, x, values, rasterized=True, **style)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel="t", ylabel="x", title=title)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only here, since it looks for a display

    return pyplot.subplots(figsize=(5, 3.4), layout="constrained")[1]
