"""How tightly each residual is held. That sets both the error and the width of the band."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_pinn import Posterior, Term, fit
from pdes import Array, Function


def loosened(posterior: Posterior, factor: Function) -> Posterior:
    """The same posterior with each term's sigmas multiplied by factor(term)."""
    return replace(
        posterior, terms=[replace(t, sigma=t.sigma * factor(t)) for t in posterior.terms]
    )


def tighten(
    posterior: Posterior,
    theta: Array,
    loosenesses: Iterable[float],
    steps: int,
    enough: float = 0.5,
) -> tuple[Array, int]:
    """Fit with the equation held loosely, then ever more tightly, so that the data lead the way."""

    def factor(looseness: float, term: Term) -> float:
        return {"readings": 1, "interior": looseness}.get(term.place, looseness**0.6)

    cost = 0
    for looseness in loosenesses:
        theta, more = fit(loosened(posterior, partial(factor, looseness)), theta, steps, enough, 3)
        cost += more
    return theta, cost


def size_by(times: Array, known: Array, values: Array) -> Array:
    """How far the fields have outgrown their natural size, 1, by each of these times."""
    order = np.argsort(known[:, -1])
    sizes = np.fmax.accumulate(np.fmax(1, np.fmax.reduce(abs(values[order]), axis=1)))
    return np.interp(times, known[order, -1], sizes)
