"""The checks of the sampler's pieces."""

from collections.abc import Callable

import numpy as np
import solutions

from checks.marking import by_name, require, same, several


def leapfrog(answer: Callable) -> None:
    def gradient(q: np.ndarray) -> np.ndarray:
        return -(q**3)

    start = np.array([[1.0, -0.5], [0.3, 0.8]])

    def both(steps: int) -> tuple:
        given = start.copy()
        q, p = several(answer(*given, gradient, 0.2, steps), "q", "p")
        same(given, start, "It changed the caller's arrays. Write p = p + ..., not p += ...")
        return (q, p), solutions.leapfrog(*start, gradient, 0.2, steps)

    (q, p), (right_q, right_p) = both(1)
    same(q, right_q, "After one step q is wrong. First add half a step of the gradient to p.")
    same(p, right_p, "q is right, but p is not. End with half a step of the gradient at the new q.")
    same(*both(5), "One step is right, but five are not. Repeat all three moves `steps` times.")


def metropolis(answer: Callable) -> None:
    def chance(q: list, p: list, new_q: list, new_p: list) -> float:
        return answer(lambda q: -np.sum(q**2) / 2, *np.array([q, p, new_q, new_p], dtype=float))

    rest = [0, 0]
    advice = "H rose by 1/2, so the chance is exp(-1/2). "
    same(chance(rest, rest, [1, 0], rest), np.exp(-0.5), advice + "H holds minus the log density.")
    same(chance([1, 0], rest, rest, rest), 1, "When H falls, the chance is 1, and no more.")
    advice = "H should hold p @ p / 2: square each entry of p, then sum them, and do not average."
    same(chance(rest, rest, rest, [1, -2]), np.exp(-2.5), advice)
    same(chance(rest, [1, 1], [1, 0], [2, -1]), np.exp(-2), advice + " Do so for both momenta.")


def dual_averaging(answer: Callable) -> None:
    same(answer(0.3, 0.8, [0.8, 0.8]), 0.3, "With every acceptance on target, keep the guess.")
    require(
        answer(0.3, 0.8, [0.7]) < 0.3, "A low acceptance should shrink the step. Mind the sign."
    )
    acceptances = [0.2, 1.0, 0.6, 0.9]
    for n in range(1, 5):
        advice = f"With n = {n} the size is off. Check √n, 0.05, n + 10, and sum every shortfall."
        given = 0.3, 0.7, acceptances[:n]
        same(answer(*given), solutions.dual_averaging(*given), advice)


def settled(answer: Callable) -> None:
    advice = "The average of one step size is that size. Count n from 1, and end with np.exp."
    same(answer([0.3]), 0.3, advice)
    sizes = [0.3, 2.0, 0.1, 0.5]
    advice = "Average the logarithms, and move a share n**-0.75 of the way to each new one."
    same(answer(sizes), solutions.settled(sizes), advice)


def stretch_for(answer: Callable) -> None:
    """Any A will do, if A A' is the inverse of the mass."""
    advice = "A heavy direction should be shrunk, by the root of its mass: 4 gives 1/2."
    stretch = answer(np.diag([4.0, 1.0]))
    require(np.shape(stretch) == (2, 2), "Return a matrix of the same shape as the mass.")
    same(stretch @ stretch.T, np.diag([0.25, 1]), advice)
    mass = np.array([[4.0, 1.0], [1.0, 2.0]])
    stretch = answer(mass)
    advice = "A diagonal mass is right, but a full one is not. Invert L, and then transpose it."
    same(stretch.T @ mass @ stretch, np.eye(2), advice)


CHECKS = by_name(leapfrog, metropolis, dual_averaging, settled, stretch_for)
