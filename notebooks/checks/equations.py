"""The checks of the two equations in notebook 12."""

from collections.abc import Callable

import numpy as np

from checks.marking import by_name, require, same


def infected(answer: Callable) -> None:
    advice = "With nobody left to infect, 50 infected fall by 5 a day, so the residual should be 0."
    same(answer(s=0.0, i=50.0, i_t=-5.0), 0, advice)
    advice = (
        "Recovery is right. But 1,000 susceptible and 50 infected also give 20 new cases a day."
    )
    same(answer(s=1000.0, i=50.0, i_t=15.0), 0, advice)
    require(answer(s=1000.0, i=50.0, i_t=0.0) != 0, "It should not be 0 when i_t is wrong.")


def lynx_equation(answer: Callable) -> None:
    advice = "With delta = 0 the lynx only die, and the log of their number falls at rate gamma."
    same(answer(lynx_t=-0.8, hare=1.0, gamma=0.8, delta=0.0), 0, advice)
    advice = "Deaths are right, but births are not. `hare` is a log, so there are exp(hare) hares."
    same(answer(lynx_t=0.2, hare=np.log(50), gamma=0.8, delta=0.02), 0, advice)
    found = answer(lynx_t=0.0, hare=np.log(50), gamma=0.8, delta=0.02)
    require(found != 0, "It should not be 0 when lynx_t is wrong.")


CHECKS = by_name(infected, lynx_equation)
