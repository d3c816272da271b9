import autograd.numpy as np
import pytest
from autograd.extend import defvjp, primitive
from autograd.numpy import tanh
from joblib import parallel_config

import hmc


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_bare_and_home_made_autograd_functions_reach_the_workers(backend):
    cube = primitive(lambda q: q**3)
    defvjp(cube, lambda _, q: lambda g: 3 * g * q**2)

    def density(q):
        return -np.sum(q * q + tanh(q) + tanh(cube(q)) / 9)

    with parallel_config(backend=backend):
        one, two = (hmc.sample(density, [0], 10, 10, 2, steps=2, jobs=n).draws for n in (1, 2))
    assert np.array_equal(one, two)
