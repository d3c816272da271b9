"""How tightly each residual is held. That sets both the error and the width of the band."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from bayes_pinn import Posterior, Term, fit
from pdes import Array, Function

CONDITIONS_POWER = 0.6  # Starts and walls are loosened by less than the equation, to anchor u.
STAGE_PATIENCE = 3  # A stage only has to lead into the next, so it gives up a little sooner.


def loosened(posterior: Posterior, factor: Function) -> Posterior:
    """The same posterior with each term's sigmas multiplied by factor(term)."""
    terms = [replace(term, sigma=term.sigma * factor(term)) for term in posterior.terms]
    return replace(posterior, terms=terms)


def fit_in_stages(
    posterior: Posterior, theta: Array, stages: Iterable[float], steps: int, enough: float
) -> tuple[Array, int]:
    """Fit with the equation held loosely, then ever more tightly, so that the data lead the way.

    Each stage says how many times looser the equation is. Returns theta, and the steps taken.
    """
    cost = 0
    for looseness in stages:
        loose = loosened(posterior, partial(_factor_in_a_stage, looseness))
        theta, taken = fit(loose, theta, steps, enough, STAGE_PATIENCE)
        cost += taken
    return theta, cost


def _factor_in_a_stage(looseness: float, term: Term) -> float:
    if term.place == "readings":
        return 1
    if term.place == "interior":
        return looseness
    return looseness**CONDITIONS_POWER
