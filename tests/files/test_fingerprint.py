import json

import autograd.numpy as np
import pytest
from conftest import FIXTURES

import pdes
from pinnkit.files.fingerprint import fingerprint_1

ROD = dict(
    residual=lambda u_t, u_xx: u_t - 0.1 * u_xx,
    initial=lambda x: np.sin(np.pi * x),
    x=(0, 1),
    t=(0, 2),
    left=lambda u: u,
    right=lambda u: u,
)
CHANGES = {
    "the README's rod": {},
    "heated at a wall": {"initial": 300, "left": lambda u, u_x: u - u_x - 380},
    "with a source": {"residual": lambda x, t, u, u_t, u_xx: u_t - u_xx + u**2 - 50 * x * t},
    "struck": {"residual": lambda u_tt, u_xx: u_tt - u_xx, "initial": 0, "initial_rate": np.sin},
    "a ring": {"left": None, "right": None, "periodic": ("u", "u_x"), "x": (0, 2)},
    "still": {"initial": 0},
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_problem_has_the_fingerprint_that_the_first_release_gave_it(name):
    saved = json.loads((FIXTURES / "format-1-fingerprints.json").read_text())
    found = fingerprint_1(pdes.Problem(**ROD | CHANGES[name]))
    assert found == pytest.approx(saved[name], rel=1e-9, abs=0)
