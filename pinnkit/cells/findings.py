"""The convergence checks of a run in pieces. Each names a cause, or finds nothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from pdes import Array
from pinnkit.cells.fit import Fit
from pinnkit.cells.mesh import Piece, shared_error_of
from pinnkit.cells.refine import checked
from pinnkit.cells.search import UNRESOLVED
from pinnkit.cells.sigmas import NOTHING, extremes_of
from pinnkit.problem import Statement, corners_of
from pinnkit.solution import NOWHERE, Finding

NEGLIGIBLE = 1e-9  # of the largest field. A smaller one may be 0 but for rounding.


def _never_zero(sizes: Array) -> Array:
    return np.where(sizes > NEGLIGIBLE * sizes.max(), sizes, sizes.max()) + NOTHING


# ---- Do the conditions fix the solution? ----

# A draw's distance from the fit, over the field's size. Wide priors may rightly give over 1.
OPEN = 0.4  # A missing boundary condition gives over 1, and a constraint's force up to 0.2.
OPEN_WITH_DATA = 1e3

LEFT_OPEN = (
    "The conditions do not determine {}: many functions meet them equally well. Add the missing "
    "boundary or initial condition, or measurements. If a field appears only through its "
    "derivatives, fix its value on one side."
)
UNMET_IN_ONE_PLACE = (
    "{} is not satisfied on the finest mesh allowed: the solution is too abrupt there. Smooth the "
    "corner, jump or source."
)
UNMET_EVERYWHERE = (
    "No solution was found from any first guess: the equations and conditions cannot all hold. The "
    "largest residual is {}. Check that they agree with each other, or give a guess."
)


def left_open(fit: Fit) -> str | None:
    system = fit.system
    (move,) = fit.linear.moves(np.random.default_rng(0), 1)
    spreads = fit.mesh.rms(np.linalg.norm(system.layout.split(move)[0], axis=-1))
    sizes = abs(extremes_of(fit.weights, system.seen)).max(axis=0)
    is_open = spreads > (OPEN_WITH_DATA if system.noise else OPEN) * _never_zero(sizes)
    names = np.compress(is_open, system.layout.problem.fields)
    return LEFT_OPEN.format(" or ".join(names)) if names.size else None


def unsolved(mode: Fit) -> str | None:
    if mode.excess.max() < UNRESOLVED:
        return left_open(mode)
    return (UNMET_IN_ONE_PLACE if np.median(mode.excess) < 1 else UNMET_EVERYWHERE).format(
        mode.worst
    )


# ---- Is there only one answer? ----

VISITED = 5  # a squared distance from a mode, in its own sds. Most of its draws are nearer.
SEVERAL_MODES = (
    "The posterior has several modes, near {}. The draws may miss all but the first: choose one "
    "by narrower priors, or add measurements."
)
SEVERAL_SOLUTIONS = "The problem has several solutions, with {}. Choose one with guess=."


def several_answers(best: Fit, others: Sequence[Fit], z: Array) -> Iterator[Finding]:
    """A mode that the draws have visited is part of their posterior already."""

    def is_visited(mode: Fit) -> bool:
        steps = (z - mode.z).reshape(-1, mode.z.size)
        return np.sum(steps @ mode.precision * steps, axis=1).min() < VISITED

    modes = [best, *(mode for mode in others if not (mode.z.size and is_visited(mode)))]
    if len(modes) > 1:
        message = SEVERAL_MODES if z.size else SEVERAL_SOLUTIONS
        yield Finding(NOWHERE, message.format("; and ".join(map(_described, modes))))


def _described(mode: Fit) -> str:
    layout = mode.system.layout
    values = zip(layout.maps.items(), mode.z, strict=True)
    words = [f"{name} = {value(z):.4g}" for (name, value), z in values]
    if not words:
        fields = zip(
            layout.problem.fields,
            mode.mesh.fields(mode.weights, mode.mesh.nodes()[0]).T,
            strict=True,
        )
        words = [f"{name} from about {u.min():.2g} to {u.max():.2g}" for name, u in fields]
    return ", ".join(words)


# ---- Do the best fit's cells suit the draws too? ----

A_JUMP = 0.05  # of a residual's terms. Rounding off a kink misses by less.
MOVED = (
    "The draws do not satisfy {} on the best fit's mesh. If a coefficient moves a switch, as in "
    "t > lag, smooth the switch with np.tanh."
)


def moved_switch(draw: Fit) -> Iterator[Finding]:
    draw = checked(draw)
    if draw.excess.max() * draw.system.tolerance > A_JUMP:
        yield Finding(NOWHERE, MOVED.format(draw.worst))


# ---- Is it accurate? This is the paper's variance test, with the error that the draws share ----

MOST_ERROR = 0.01  # of a field's size. Past this, the estimate of the error is itself unsafe.

TOO_ROUGH = (
    "The estimated error of {field} exceeds {share:.0%} of its size near {place}. Either the "
    "solution is too abrupt there, as at a jump, a corner or a tiny source, or the equations "
    "multiply small errors, as in chaos."
)


def too_rough(problem: Statement, pieces: Sequence[Piece]) -> Iterator[Finding]:
    """With measurements the draws spread by right, and an error well within that does no harm."""
    sizes = np.zeros(len(problem.fields))
    *_, window = np.ptp(corners_of(problem), axis=0)
    harm = 0.0  # the mean square of the error over the domain, in units of what is allowed
    for piece in pieces:
        sizes = np.fmax(sizes, abs(piece.mean).sum(axis=-1).max(axis=0))
        spread = np.linalg.norm(piece.weights.std(axis=(0, 1)), axis=-1)
        error, allowed = shared_error_of(piece), MOST_ERROR * _never_zero(sizes)
        if problem.readings:
            excess = error / np.fmax(allowed, spread.max(axis=0))
        else:
            excess = np.hypot(error, spread) / allowed
        harm += piece.mesh.rms(excess).max() ** 2 * np.ptp(piece.mesh.edges[-1]) / window
        if not harm <= 1:
            cell, i = np.unravel_index(excess.argmax(), excess.shape)
            place = piece.mesh.described(cell, problem.domain)
            message = TOO_ROUGH.format(field=problem.fields[i], share=MOST_ERROR, place=place)
            yield Finding(piece.mesh.edges[-1][0], message)
            return
