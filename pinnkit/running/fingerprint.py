"""Is this the problem that was saved? Functions cannot be kept, so compare their values."""

import numpy as np

from pdes import OPPOSITE, Array, Problem
from pinnkit.base.names import derivatives_among
from pinnkit.prepare import checks, probes
from pinnkit.prepare.measures import extents
from pinnkit.prepare.priors import typical_values


@np.errstate(all="ignore")
def fingerprint(problem: Problem) -> list[float]:
    state = checks.checked_state(problem)
    scale = np.array([np.ptp(state[u]) or abs(state[u]).max() or 1 for u in problem.fields])
    values = probes.perturbed(problem, state, scale, 0.1)
    columns = [c(probes.seen_from(problem, c.place, values)) for c in problem.conditions]
    for data in problem.readings:
        noise = (
            list(problem.unknowns).index(data.noise) if isinstance(data.noise, str) else data.noise
        )
        columns += [
            data.points.ravel(),
            data.u,
            np.append(noise, problem.fields.index(data.field or problem.fields[0])),
        ]
    priors = [value for z in (-1, 0, 1) for value in typical_values(problem, z).values()]
    places = [
        ("interior", "initial", *OPPOSITE, *OPPOSITE.values()).index(c.place)
        for c in problem.conditions
    ]
    return [
        float(n)
        for n in (*np.ravel(list(problem.domain.values())), *priors, *_sums(columns), *places)
    ]


def same_problem(saved: list[float], scale: Array, problem: Problem) -> bool:
    def matches(numbers: list[float]) -> bool:
        return len(numbers) == len(saved) and np.allclose(numbers, saved, rtol=1e-9, atol=0)

    return matches(fingerprint(problem)) or any(
        map(matches, _version_1_fingerprints(problem, scale[0]))
    )


def _sums(columns: list[Array]) -> list[float]:
    weighted = [
        np.nan_to_num(c, posinf=0, neginf=0) * (2 + np.sin(np.arange(len(c)))) for c in columns
    ]
    return [total for w in weighted for total in (w.clip(min=0).sum(), w.clip(max=0).sum())]


@np.errstate(all="ignore")
def _version_1_fingerprints(problem: Problem, saved_scale: float) -> list[list[float]]:
    """Version 1 used u's scale, which an unscaled run did not save, so there are two guesses."""
    if (list(problem.domain), problem.fields) != (["x", "t"], ("u",)) or len(problem.readings) > 1:
        return []
    state, found = probes.initial_state(problem), []
    order = ["u", "u_x", "u_xx", "u_xxx", "u_xxxx", "u_t", "u_tt", *problem.unknowns]
    priors = [
        n for prior in problem.unknowns.values() for n in (prior if np.ndim(prior) else (0, 1))
    ]
    for scale in (saved_scale, np.ptp(state["u"]) / 2):
        names = derivatives_among(problem, state)
        sizes = {k: scale / np.prod(extents(problem) ** a) for k, (_, a) in names.items()}
        sizes |= dict(zip(problem.unknowns, priors[1::2], strict=True))
        values = {**state} | {
            k: state[k] + sizes[k] * 0.1 * np.sin(i * np.arange(1, 513))
            for i, k in enumerate(order, 1)
            if k in sizes
        }
        columns = [
            -np.diff(c(values).reshape(2, -1), axis=0)[0]
            if c.periodic
            else c(probes.seen_from(problem, c.place, values))
            for c in problem.conditions
        ]
        columns += [c for m in problem.readings for c in (m.u, m.x, m.t, m.noise) if np.ndim(c)]
        places = [
            4 if c.periodic else ("interior", "initial", "left", "right").index(c.place)
            for c in problem.conditions
        ]
        found.append([*problem.x, *problem.t, *priors, *_sums(columns), *places])
    return found
