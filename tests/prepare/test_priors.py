import autograd.numpy as np
import pytest
from autograd import elementwise_grad
from scipy import stats

from pinnkit.prepare.priors import from_normal


@pytest.mark.parametrize(
    "prior", [stats.lognorm(2), stats.uniform(1, 2), stats.truncnorm(-1, np.inf), stats.gamma(0.5)]
)
def test_a_prior_is_its_quantile_function_of_a_normal(prior):
    z, to_value = np.linspace(-4, 4, 33) + 0.007, from_normal(prior)
    values = prior.ppf(stats.norm.cdf(z))
    assert to_value(z) == pytest.approx(values, rel=1e-4)
    assert elementwise_grad(to_value)(z) == pytest.approx(
        stats.norm.pdf(z) / prior.pdf(values), rel=1e-2
    )
    assert np.all(to_value(np.array([-50.0, 50.0])) >= prior.support()[0])
