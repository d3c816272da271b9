"""A result beside the true solution. Only reports use this; the solver never does."""

from typing import Any, NamedTuple

import numpy as np

from pdes import Array

POINTS = 10_000  # which gives an error to about 1% of itself


class Comparison(NamedTuple):
    """At random points, with the fields end to end."""

    mean: Array
    sd: Array
    truth: Array


def compare(result: Any, exact: Any, seed: int = 0) -> Comparison:
    """`result` has a `Solution`'s `domain`, `fields` and `predict`. `exact` is a problem's."""
    rng = np.random.default_rng(seed)
    at = {axis: rng.uniform(low, high, POINTS) for axis, (low, high) in result.domain.items()}
    truths = exact if isinstance(exact, dict) else {result.fields[0]: exact}
    by_field = []
    for field, truth in truths.items():
        mean, sd = result.predict(**at, field=field)
        by_field.append([mean, sd, truth(*at.values())])
    return Comparison(*np.hstack(by_field))


def relative_l2(result: Any, exact: Any) -> float:
    """The paper's measure of error: |mean - truth| / |truth|."""
    mean, _, truth = compare(result, exact)
    return float(np.linalg.norm(mean - truth) / np.linalg.norm(truth))
