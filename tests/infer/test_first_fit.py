import numpy as np
import pytest
from scipy.special import ndtr

from pinnkit.infer.first_fit import furthest_first, starts_apart


@pytest.mark.parametrize("seed", range(20))
def test_the_starts_fill_each_prior_and_lie_on_both_sides_of_a_swap(seed):
    z = starts_apart(8, 3, np.random.default_rng(seed))
    slices = np.sort((8 * ndtr(z)).astype(int), axis=0)
    assert np.all(slices == np.arange(8)[:, None])
    assert np.sum(z[:, 0] > z[:, 1]) == 4


def test_the_chains_get_the_best_fit_and_then_those_furthest_from_it():
    zs = np.array([[0.1], [5.0], [2.0], [0.0], [5.0]])
    assert furthest_first(zs, taken=np.zeros((1, 1))) == [1, 2, 0, 3, 4]
