"""A domain cut into cells, each with a small network of its own.

A cell's network has one hidden layer, which is fixed: products of Legendre polynomials, one along
each axis. Only its last layer is fitted, so a field is linear in the weights, which are shaped
(cell, field, unit). This is also known as a spectral element.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legder, leggauss, legvander
from scipy.special import roots_jacobi, roots_legendre

from pdes import Array

WIDEST, NARROWEST = 12, 6  # polynomials along each of three axes


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: tuple[Array, ...]  # of the cells, along each axis
    width: int  # polynomials along each axis
    waves: Sequence[int] = ()  # the fields that are of second order in time

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def cells(self) -> Array:
        """The number of each cell, laid out as the cells are."""
        return np.arange(np.prod(self.shape)).reshape(self.shape)

    def corners(self, cells: Array) -> Array:
        """The lowest point of each of these cells and the highest, shaped (2, cell, axis)."""
        indices = np.unravel_index(cells, self.shape)
        ends = [edges[[i, i + 1]] for edges, i in zip(self.edges, indices, strict=True)]
        return np.stack(ends, axis=-1)

    @property
    def sides(self) -> Array:
        """The lengths of each cell, shaped (cell, axis)."""
        return np.ptp(self.corners(self.cells.ravel()), axis=0)

    def rms(self, values: Array) -> Array:
        """Over the whole mesh, of values that are shaped (cell, field)."""
        return np.sqrt(np.average(values**2, axis=0, weights=self.sides.prod(axis=1)))

    def described(self, cell: Any, axes: Iterable[str]) -> str:
        middles = zip(axes, self.corners(np.array(cell)).mean(axis=0), strict=True)
        return ", ".join(f"{axis} = {value:.4g}" for axis, value in middles)

    def locate(self, points: Array) -> Array:
        """The cell of each point."""
        pairs = zip(self.edges, points.T, strict=True)
        return self.cells[tuple(np.searchsorted(edges[1:-1], at) for edges, at in pairs)]

    def grid(self, cells: Array, lines: Sequence[Array]) -> tuple[Array, Array]:
        """The same grid in each cell, from a line in [-1, 1] for each axis; and their cells."""
        shares = (np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines)) + 1) / 2
        low, high = self.corners(cells.ravel())[:, :, None]
        points = np.where(shares == 1, high, low + shares * (high - low))  # exact on an edge
        return points.reshape(-1, len(lines)), cells.repeat(len(shares))

    def hidden(
        self, points: Array, cells: Array, field: int = 0, orders: Sequence[int] = (0, 0, 0)
    ) -> Array:
        """A derivative of the hidden layer, shaped (point, unit)."""
        low, high = self.corners(cells)
        local = 2 * (points - low) / (high - low) - 1
        units = np.ones((len(points), 1))
        for axis, order in enumerate(orders[: len(self.edges)]):
            is_a_wave = order > 0 and field in self.waves and axis == len(self.edges) - 1
            derivatives = (_rates if is_a_wave else _derivatives)(self.width, order)
            along = legvander(local[:, axis], self.width - 1) @ derivatives
            along *= (2 / (high - low)[:, axis, None]) ** order
            units = (units[:, :, None] * along[:, None, :]).reshape(len(points), -1)
        return units

    def fields(self, weights: Array, points: Array) -> Array:
        """Shaped (..., point, field), for weights with any leading axes."""
        cells = self.locate(points)
        hidden = self.hidden(points, cells)
        found = np.empty((*weights.shape[:-3], weights.shape[-2], len(points)))
        for cell in np.unique(cells):
            found[..., cells == cell] = weights[..., cell, :, :] @ hidden[cells == cell].T
        return found.swapaxes(-1, -2)

    def nodes(self) -> tuple[Array, Array]:
        """Gauss's points, as many in a cell as it has units, and their cells."""
        return self.grid(self.cells, [leggauss(self.width)[0]] * len(self.edges))

    def through(self, values: Array) -> Array:
        """The weights that give these values, shaped (point, field), at the nodes."""
        points, cells = self.nodes()
        in_one_cell = self.hidden(points[cells == 0], cells[cells == 0])
        by_cell = values.reshape(self.cells.size, len(in_one_cell), -1)
        first = by_cell[:, :1]  # With this taken out, a constant stays free of rounding errors.
        weights = np.linalg.inv(in_one_cell) @ (by_cell - first)
        weights[:, :1] += first
        return weights.swapaxes(1, 2)

    def like(self, other: "Mesh", weights: Array) -> Array:
        """The weights that give the same fields as these do on another mesh."""
        return self.through(other.fields(weights, self.nodes()[0]))

    def halved(self, flags: Sequence[Array]) -> "Mesh":
        """With the flagged intervals of each axis cut in two."""
        new = []
        for edges, flagged in zip(self.edges, flags, strict=True):
            middles = (edges[:-1] + edges[1:]) / 2
            new.append(np.union1d(edges, middles[flagged]))
        return replace(self, edges=tuple(new)).affordable()

    def affordable(self, load: int = 1) -> "Mesh":
        """With three axes a step costs the width's ninth power, so more cells get less of it."""
        if len(self.edges) < 3:
            return self
        width = round(WIDEST / (load * self.cells.size) ** (1 / 4))
        return replace(self, width=int(np.clip(width, NARROWEST, self.width)))


@cache
def _derivatives(width: int, order: int) -> Array:
    """Column j holds a derivative of polynomial j, as a sum of the polynomials."""
    return np.vstack([legder(np.eye(width), order), np.zeros((order, width))])


INSIDE = 1 - 1e-6  # A point on a cell's edge could see a switch there from the wrong side.


@cache
def points_in_a_cell(count: int, in_time: bool) -> Array:
    """Gauss's points in space. Radau's in time, which damp what is too quick to follow."""
    if in_time:
        return INSIDE * np.append(roots_jacobi(count - 1, 1, 0)[0], 1)
    return roots_legendre(count)[0]


LEVERAGE = 100  # so that the last weight stays too small to matter in u itself


@cache
def _rates(width: int, order: int) -> Array:
    """`_derivatives` in time, for a field of second order.

    With exact derivatives, a wave that is too quick to follow would grow from piece to piece. So
    the last weight adds to u_t a polynomial that is 0 at each of Radau's points, and lets u_t meet
    its initial value. That is Radau's method for the pair (u, u_t), which is stable.
    """
    first = _derivatives(width, 1).copy()
    first[:, -1] = 0
    first[-3:-1, -1] = LEVERAGE, -LEVERAGE
    return _derivatives(width, order - 1) @ first


@dataclass(frozen=True, eq=False)
class Piece:
    """A solution for a stretch of time, or for all of a steady problem."""

    mesh: Mesh
    weights: Array  # shaped (chain, draw, cell, field, unit)
    error: Array  # an estimate of the error that all the draws share, as weights

    @classmethod
    def of(cls, mesh: Mesh, weights: Array) -> "Piece":
        """With one draw, and no error."""
        return cls(mesh, weights[None, None], 0 * weights)

    @cached_property
    def mean(self) -> Array:
        return self.weights.mean(axis=(0, 1))

    @property
    def end(self) -> float:
        return self.mesh.edges[-1][-1]


LEAST_ERROR = 2e-6  # of a field's change in a piece. Finer digits are not vouched for.
LAST_DIGIT = 1e-8  # of a field's largest value so far, which is the tightest tolerance


def shared_error_of(piece: Piece) -> Array:
    """Shaped (cell, field). The signed estimate passes through 0, so take its size in the cell."""
    mean = piece.mean
    change = np.ptp(mean[..., 0], axis=0) + 2 * abs(mean[..., 1:]).sum(axis=-1).max(axis=0)
    return np.linalg.norm(piece.error, axis=-1) + LEAST_ERROR * change


@dataclass(frozen=True, eq=False)
class Pieces:
    """What a solution keeps of a run in pieces: enough to predict, and to go on."""

    fields: int
    pieces: Sequence[Piece] = ()
    fits: Sequence[Array] = ()  # the theta that each start of a search has led to

    can_go_on = True
    regions = ()

    @property
    def end(self) -> float:
        return self.pieces[-1].end if self.pieces else -np.inf

    def samples(self, points: Array) -> tuple[Array, Array]:
        """The draws, as (chain, draw, point, field), and their shared error, as (point, field).

        Past the last piece, the fields stay as they end. Before there is one, they are NaN.
        """
        pieces = self.pieces
        points = np.column_stack([points[:, :-1], np.minimum(points[:, -1], self.end)])
        which = np.searchsorted([piece.end for piece in pieces[:-1]], points[:, -1])
        shared = np.full((len(points), self.fields), np.nan)
        u = np.tile(shared, (*(pieces[0].weights.shape[:2] if pieces else (1, 1)), 1, 1))
        largest = 0
        for i, piece in enumerate(pieces):
            largest = np.fmax(largest, abs(piece.mean[..., 0]).max(axis=0))
            if (its := which == i).any():
                u[:, :, its] = piece.mesh.fields(piece.weights, points[its])
                error = shared_error_of(piece) + LAST_DIGIT * largest
                shared[its] = error[piece.mesh.locate(points[its])]
        return u, shared
