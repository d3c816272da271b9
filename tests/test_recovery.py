from dataclasses import replace

import numpy as np
import pytest
from conftest import beginning, rod

import bplpinn
from pinnkit import ensembles
from pinnkit.network import Network, mlp
from pinnkit.posterior import posterior_of


def halfway(shift=0.0, **changes):
    """The rod, labelled up to t = 0.5 with the true solution plus `shift`."""
    model, region = beginning(rod(), **changes)
    x, t = region.collocation.T
    labels = np.where(t < 0.5, rod().exact(x, t) + shift, np.nan)
    return model, bplpinn.activate(model, replace(region, labels=labels))


def error(model, theta):
    x, t = np.random.default_rng(0).random((2, 200)) * [[1], [0.5]]
    return abs(mlp(model.network, theta, np.column_stack([x, t])) - rod().exact(x, t)).max()


def tangled(model):
    """Every unit is saturated, so no gradient leads out."""
    return np.full(model.network.size, 50.0)


@pytest.mark.parametrize(
    "labels, verdict",
    [
        ([np.nan] * 4, False),
        ([0.0019, -0.0019, 0.0019, 1], False),
        ([0, 0, 0.0021, -0.0021], True),
        ([0, 1, np.nan, np.nan], True),
    ],
    ids=["no labels", "a quarter missed", "half missed", "half of those labelled"],
)
def test_a_network_has_strayed_if_it_misses_many_labels(labels, verdict):
    model, region = beginning(rod(), scaled=False, collocation_points=4)
    model, region = (
        replace(model, network=Network((2, 1))),
        replace(region, labels=np.array(labels)),
    )
    assert ensembles.strayed(model, region, np.zeros(3)) == verdict


@pytest.mark.parametrize("method", ["bayes-pl", "ensemble-no-pl"])
@pytest.mark.parametrize("withdraw, last", [(True, False), (False, False), (True, True)])
def test_a_tangled_network_is_restarted_while_the_region_grows(method, withdraw, last):
    model, region = halfway(method=method, withdraw=withdraw, steps=3, last_steps=3)
    member = ensembles.advance(model, region, tangled(model), np.nan, 0, first=False, last=last)
    assert (error(model, member.draws[-1]) < 5e-3) == (withdraw and not last)


def test_a_restart_does_not_side_with_wrong_labels():
    model, region = halfway(shift=0.05)
    target, old = posterior_of(model, region, labels=True, measurements=False), tangled(model)
    theta, cost = ensembles.restart(target, region, old, seed=0)
    assert np.array_equal(theta, old) and cost > 0


def test_adam_spends_nothing_on_restarts():
    model, region = halfway(method="ensemble-pl", optimizer="adam", steps=3)
    member = ensembles.advance(model, region, tangled(model), np.nan, 0, first=False, last=False)
    assert ensembles.strayed(model, region, member.draws[-1]) and member.gradients == 3
