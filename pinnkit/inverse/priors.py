"""Any prior as a map from a standard normal: value = ppf(Phi(z)).

In z every prior is one more square in the energy, and no value can leave its prior's support.
"""

from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive
from scipy.special import ndtr

from bayes_pinn import Network
from pdes import Array, Function, Problem, Values

REACH = 12  # the map is tabulated for z within this of 0, and is level beyond


def maps_of(problem: Problem) -> dict[str, Function]:
    """Each unknown's map. A noise must be positive, so a normal prior for one is cut off at 0."""
    priors = dict(problem.unknowns)
    for name in {data.noise for data in problem.readings if isinstance(data.noise, str)}:
        if not hasattr(prior := priors[name], "ppf"):
            from scipy.stats import truncnorm

            priors[name] = truncnorm(-prior[0] / prior[1], np.inf, *prior)
        elif prior.support()[0] < 0:
            raise ValueError(f"the noise {name!r} must be positive: use a prior such as halfnorm")
    return {name: from_normal(prior) for name, prior in priors.items()}


def from_normal(prior: Any) -> Function:
    """The map, which autograd can differentiate. SciPy's ppf is too slow to call at each step."""
    if not hasattr(prior, "ppf"):
        mean, sd = map(float, prior)
        return lambda z: mean + sd * z
    from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

    z = np.linspace(-REACH, REACH, 1201)
    with np.errstate(all="ignore"):
        values = np.where(z < 0, prior.ppf(ndtr(z)), prior.isf(ndtr(-z)))
    table = PchipInterpolator(z[np.isfinite(values)], values[np.isfinite(values)])
    return lambda z: _look_up(z, table)


def typical_values(problem: Problem, z: float = 0.0) -> dict[str, float]:
    """Each unknown at its prior's median, or z standard deviations from there."""
    return {
        name: float(prior.ppf(ndtr(z)) if hasattr(prior, "ppf") else prior[0] + z * prior[1])
        for name, prior in problem.unknowns.items()
    }


def with_unknowns(derivatives: Function, held: Array | None = None) -> Function:
    """A route to the values that also gives each unknown's z: the end of theta, or `held`.

    Each z is spread over the points, since autograd's np.where does not sum the gradient of an
    argument that it broadcasts.
    """

    def route(problem: Problem, network: Network, points: Array, names: set[str]) -> Function:
        fields, ones = derivatives(problem, network, points, names), np.ones(len(points))
        wanted = {k: i for i, k in enumerate(problem.unknowns) if k in names}

        def values(theta: Array) -> Values:
            z = theta[..., network.size :] if held is None else held
            return fields(theta) | {name: z[..., i] * ones for name, i in wanted.items()}

        return values if wanted else fields

    return route


@primitive
def _look_up(z: Array, table: Any) -> Array:
    return table(np.clip(z, table.x[0], table.x[-1]))


defvjp(_look_up, lambda _, z, table: lambda g: g * np.nan_to_num(table(z, 1, extrapolate=False)))
