import re

import autograd.numpy as np
import pytest
from conftest import prepared, rod


@pytest.mark.parametrize(
    "residual, left, right, lacking",
    [
        (lambda u_t, u_x: u_t + u_x, 1, 0, []),
        (lambda u_t, u_x: u_t + u_x, 0, 1, ["left"]),
        (lambda u_t, u_x: -u_t + u_x, 1, 0, ["right"]),
        (lambda x, u_t, u_x: u_t + (x - 0.5) * u_x, 0, 0, []),
        (lambda t, u_t, u_x: u_t + (t - 0.5) * u_x, 0, 0, ["left", "right"]),
        (lambda u_t, u_xx: u_t - u_xx, 2, 0, ["right"]),
        (lambda x, u_t, u_xx: u_t - x**2 * u_xx, 0, 1, []),
        (lambda u_t, u_xxx: u_t + u_xxx, 1, 2, []),
        (lambda u_t, u_xxx: u_t + u_xxx, 2, 1, ["right"]),
        (lambda u_t, u_xxxx: u_t + u_xxxx, 1, 2, ["left"]),
    ],
)
def test_each_end_needs_its_own_conditions(residual, left, right, lacking):
    walls = [lambda u: u, lambda u_x: u_x]
    messages = prepared(
        rod(residual=residual, left=walls[:left], right=walls[:right])
    ).doubts.faults
    assert [message.split()[-1] for message in messages] == [f"{side}." for side in lacking]


BEAM = dict(residual=lambda u_tt, u_xxxx: u_tt + u_xxxx, initial_rate=0)
PAIR = dict(
    fields=("u", "v"),
    residual=[lambda u_t, u_xx: u_t - u_xx, lambda v_t, v_xx: v_t - 3 * v_xx],
    initial={"u": lambda x: np.sin(np.pi * x), "v": lambda x: 1e-9 * np.sin(np.pi * x)},
)


@pytest.mark.parametrize(
    "parts, second, repeats",
    [
        (BEAM, lambda u: u, True),
        (BEAM, lambda t, u: (1 + t) * u, True),
        (BEAM, lambda u_t: u_t, True),
        (BEAM, lambda u: u + u**3, True),
        (BEAM, lambda u, u_x: u + 1e-12 * u_x, False),
        (PAIR, lambda u, v: 3e6 * u + 0 * v, True),
        (PAIR, lambda u, v: u - 1e9 * v, False),
    ],
)
def test_a_condition_that_follows_from_another_does_not_count(parts, second, repeats):
    sound = [lambda u: u, (lambda v: v) if parts is PAIR else (lambda u_xx: u_xx)]
    faults = prepared(rod(**parts, left=sound, right=[lambda u: u, second])).doubts.faults
    assert (
        re.findall(r"on the (\w+) wall, but one .* repeats", " ".join(faults))
        == ["right"] * repeats
    )


@pytest.mark.parametrize(
    "change, crowded",
    [
        ({"left": [lambda u: u, lambda u_x: u_x]}, ["left"]),
        ({"residual": lambda u_t, u_x: u_t + u_x}, ["right"]),
        ({"residual": lambda u, u_t: u_t + u}, ["left", "right"]),
        ({"residual": lambda x, u_t, u_x, u_xx: x * u_t - x * u_xx - 2 * u_x}, []),
    ],
)
def test_too_many_conditions_get_a_warning_and_no_more(change, crowded):
    doubts = prepared(rod(**change)).doubts
    assert re.findall(r"drop one from (\w+)", " ".join(doubts.cautions)) == crowded
    assert doubts.faults == []
