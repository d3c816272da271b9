"""The paper's loop, with one piece of time for each iteration.

The piece next to the trusted region is activated, fitted, and sampled by HMC. It is trusted if the
fit is reliable at fresh points, and the draws agree. If it is not reliable, it is cut shorter or
finer. Each draw goes on from its own end, so the spread includes the error that a piece inherits.
A forecast is made in the same way, from draws of the posterior at the last measurement.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pdes import Array
from pinnkit.cells.findings import left_open
from pinnkit.cells.fit import Fit, corrected, settled
from pinnkit.cells.mesh import Mesh, Piece
from pinnkit.cells.refine import MOST_COST, checked, fails, to_halve
from pinnkit.cells.sigmas import extremes_of
from pinnkit.cells.start import first_theta
from pinnkit.cells.system import System
from pinnkit.problem import has_spare_conditions


class Stalled(Exception):
    """No piece can follow the solution any further. The message says why."""


CANNOT_FOLLOW = (
    "{} cannot be met by any piece. The solution may blow up or form a shock there, a switch may "
    "flip on and off without end, or the conditions may contradict each other."
)


# A piece's length changes as an ODE solver's step does: by the factor that would just have passed.
CAUTION = 0.8
LEAST_FACTOR = 0.25
MOST_FACTOR = 3
LEAST_GROWTH = 1.2  # after a piece that passes, whose residuals may be due to its cells in space
STRETCH = 1.2  # A piece grows by this much to reach a cut, and so leaves no sliver.
SHORTEST = 1e-30  # of the window. Only near t = 0 can a piece be so short, and differ from its end.
SHORTEST_WITH_A_SPARE = 1e-5  # A spare boundary condition that needs a shorter one is a clash.
BRIEF = 1e-3  # of the window. A shorter piece may seem open for want of digits, near a blow-up.
# Near a blow-up, or where a switch chatters, so many pieces gain under this share of the time.
MANY_PIECES = 100
LEAST_GAIN = 1e-3
# By the number of axes. There may be hundreds of pieces, so with more cells than this the tolerance
# loosens, steeply. The estimate of the error shows what that costs.
EASY_CELLS = {1: 1, 2: 30, 3: 20}
LOOSENING_POWER = 8


ROUNDS = 2  # A piece that needs more steps is better cut short.
FOR_A_DRAW = 1000  # times the tolerance. Such a draw is far from the others, so this is no harm.


@dataclass
class March:
    system: System  # Its mesh gives the first cells in space.
    cuts: Array  # in time
    tolerance: float
    borders: Array  # the latents and z of each draw, shaped (chain, draw, ...), which are held
    pieces: list[Piece] = field(default_factory=list)

    def accept(self, piece: Piece) -> None:
        self.pieces.append(piece)
        seen = extremes_of(piece.mean, self.system.seen)
        self.system = replace(self.system, seen=seen, before=piece)

    def __iter__(self) -> Iterator[tuple[Piece, Fit]]:
        """Each next piece, with no error yet, and the fit that *leads* its draws.

        `accept` the piece to go on.
        """
        problem = self.system.layout.problem
        start, end = problem.t
        shortest = SHORTEST_WITH_A_SPARE if has_spare_conditions(problem) else SHORTEST
        mesh = (self.system.before or self.system.layout).mesh
        length = mesh.sides[-1, -1]
        while (now := self.pieces[-1].end if self.pieces else start) < end:
            cut = self.cuts[self.cuts > now].min(initial=end)
            until = cut if now + STRETCH * length > cut else now + length
            mesh = replace(mesh, edges=(*mesh.edges[:-1], np.array([now, until])))
            lead, weights = self.attempt(mesh)

            worst = lead.excess.max()
            factor = np.clip(CAUTION * worst ** (-1 / mesh.width), LEAST_FACTOR, MOST_FACTOR)
            if fails(lead):
                *in_space, (shorter,) = to_halve(lead)
                mesh = mesh.halved([*in_space, np.array([False])])
                length = min(factor, 1 / 2) * (until - now) if shorter else length
            elif worst < np.inf:
                if until - now > BRIEF * (end - start) and (cause := left_open(lead)):
                    raise Stalled(cause)
                yield Piece(mesh, weights, error=0 * lead.weights), lead
                length = max(max(factor, LEAST_GROWTH) * (until - now), length * (until == cut))
            else:
                raise Stalled(CANNOT_FOLLOW.format(lead.worst))
            is_too_costly = lead.system.layout.cost > MOST_COST
            if is_too_costly or length < shortest * (end - start) or self.creeping(start):
                raise Stalled(CANNOT_FOLLOW.format(lead.worst))

    def creeping(self, start: float) -> bool:
        ends = [piece.end - start for piece in self.pieces[-MANY_PIECES:]]
        return len(ends) == MANY_PIECES and ends[0] > (1 - LEAST_GAIN) * ends[-1]

    def attempt(self, mesh: Mesh) -> tuple[Fit, Array]:
        """Fit a piece from the draws' mean. If that passes, follow each draw across it too."""
        before = self.system.before
        layout = replace(self.system.layout, mesh=mesh, continued=bool(before))
        system = replace(self.system.with_all_held(), layout=layout, noise=())
        loosening = max(1, mesh.cells.size / EASY_CELLS[len(mesh.edges)]) ** LOOSENING_POWER
        lead = self.fitted(system, self.borders.mean(axis=(0, 1)), loosening)
        weights = np.tile(lead.weights, (*self.borders.shape[:2], 1, 1, 1))
        if not before or fails(lead):
            return lead, weights

        for draw in np.ndindex(self.borders.shape[:2]):
            own = replace(lead.system, before=Piece.of(before.mesh, before.weights[draw]))
            theta = np.append(lead.weights, self.borders[draw])
            theta, _, is_at_rest = corrected(own, lead.linear, theta)
            if not is_at_rest:  # It is too far from the mean to share its Jacobian.
                alone = self.fitted(own, self.borders[draw], FOR_A_DRAW * loosening)
                if fails(alone):
                    return alone, weights
                theta = alone.theta
            weights[draw] = layout.split(theta)[0]
        return lead, weights

    def fitted(self, system: System, border: Array, loosening: float) -> Fit:
        """The fields begin as the piece before left them."""
        if system.before:
            points, _ = system.layout.mesh.nodes()
            points[:, -1] = system.before.end
            values = system.before.mesh.fields(system.before.mean, points)
            theta = np.append(system.layout.mesh.through(values), border)
        else:
            theta = first_theta(system, {})
        fit = checked(settled(system, theta, self.tolerance, ROUNDS))
        return replace(fit, excess=fit.excess / loosening)
