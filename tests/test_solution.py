import numpy as np
import pytest


def test_predict_broadcasts_and_warns_outside_the_domain(solved):
    mean, sd = solved.predict(np.linspace(0, 1, 50)[:, None], np.linspace(0, 1, 60))
    assert mean.shape == sd.shape == (50, 60)
    assert solved.predict(1, 1) == pytest.approx((mean[-1, -1], sd[-1, -1]))
    for x, t in ((1.1, 0.5), (0.5, -0.1), (np.nan, 0.5)):
        with pytest.warns(UserWarning, match="outside the domain"):
            solved.predict(x, t)
