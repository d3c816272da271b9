"""A result beside the true solution: its error, and how well its band describes that.

Each field is scored alone, since pooling would hide a small one.
"""

from typing import Any, NamedTuple

import numpy as np

from pdes import Array

POINTS = 10_000  # which gives an error to about 1% of itself
# Even times would miss a quick rise. So a quarter of an ODE's are even in the logarithm instead.
EARLY_POINTS = POINTS // 4
DECADES = 9


class Score(NamedTuple):
    error: float  # the paper's measure: |mean - truth| / |truth|
    sd: float  # |sd| / |truth|
    coverage: float  # the share of the points where mean ± 2 sd holds the truth


def worst_score(result: Any, exact: Any, seed: int = 0) -> Score:
    """The error and sd of the field with the largest error, and the least coverage of any field.

    `result` has a `Solution`'s `domain`, `fields` and `predict`. `exact` is a problem's.
    """
    at = _random_points(result.domain, seed)
    truths = exact if isinstance(exact, dict) else {result.fields[0]: exact}
    scores = []
    for field, truth in truths.items():
        mean, sd = result.predict(**at, field=field)
        scores.append(score_of(mean, sd, truth(*map(np.copy, at.values()))))
    return max(scores)._replace(coverage=min(score.coverage for score in scores))


def _random_points(domain: dict[str, tuple[float, float]], seed: int) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    at = {axis: rng.uniform(low, high, POINTS) for axis, (low, high) in domain.items()}
    if list(domain) == ["t"]:
        start, end = domain["t"]
        shares = 10 ** rng.uniform(-DECADES, 0, EARLY_POINTS)
        at["t"][:EARLY_POINTS] = start + (end - start) * shares
    return at


def score_of(mean: Array, sd: Array, truth: Array) -> Score:
    size = np.linalg.norm(truth) or np.sqrt(POINTS)  # A field that is 0 gets its plain rms error.
    return Score(
        error=float(np.linalg.norm(mean - truth) / size),
        sd=float(np.linalg.norm(sd) / size),
        coverage=float(np.mean(abs(mean - truth) <= 2 * sd)),
    )
