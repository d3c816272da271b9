import autograd.numpy as np
import pytest
from conftest import normal

import hmc


def test_false_still_switches_off_jitter_and_warm_up():
    assert hmc.sample(normal, [0], 2, False, 1, step_size=0.1, jitter=False).step_size == [0.1]


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"sampler": "gibbs"}, "sampler"),
        ({"target": 1}, "target"),
        ({"step_size": -1}, "step_size"),
        ({"mass": [1, -1]}, "positive"),
        ({"mass": [[1, 2], [2, 1]]}, "positive definite"),
        ({"mass": [1, 1, 1]}, "shape"),
        ({"start": [np.nan, 0]}, "not finite"),
        ({"log_density": lambda q: -(q**2)}, "one number"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        hmc.sample(**{"log_density": normal, "start": [0, 0]} | change)
