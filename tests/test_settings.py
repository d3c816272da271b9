import autograd.numpy as np
import pytest
from conftest import rod, solve


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"iteratons": 3}, "did you mean 'iterations'"),
        ({"method": "bayes"}, "one of bayes-pl"),
        ({"chains": True}, "whole number"),
        ({"sigma_pde": np.nan}, "positive"),
        ({"target_acceptance": 1}, "below 1"),
        ({"scaled": "no"}, "True or False"),
        ({"jobs": 0}, "jobs"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"resume": True}, "no run to resume"),
        ({"collocation_points": 10**9}, "limit"),
        ({"layers": 10**9}, "limit"),
        ({"width": 200}, "limit.*width"),
        ({"draws": 10**8}, "limit"),
        ({"collocation_points": 150_000, "width": 40}, "limit"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        solve(rod(), **change)
