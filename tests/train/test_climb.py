import autograd.numpy as np
import pytest
from conftest import rod, solve


@pytest.mark.filterwarnings("ignore")
def test_a_slope_that_is_not_finite_is_explained():
    with pytest.raises(FloatingPointError, match="np.maximum"):
        solve(rod(residual=lambda u, u_t: u_t + np.where(u > 0.5, (u - 0.5) ** 1.5, 0)))
