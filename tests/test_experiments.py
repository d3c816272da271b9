import math
import pkgutil

import pytest
from autograd import grad
from autograd.numpy import sin

import experiments
import pdes
from experiments.ablation import VARIANTS
from experiments.common import sweep
from pinnkit.settings import settings_for


@pytest.mark.parametrize("name", [m.name for m in pkgutil.iter_modules(experiments.__path__)])
def test_each_experiment_imports_and_says_what_it_does(name):
    module = pytest.importorskip(f"experiments.{name}")  # Only a missing extra is skipped.
    assert module.__doc__


@pytest.mark.parametrize("name", [name for name in VARIANTS if name != "nothing"])
def test_each_ablation_changes_the_settings(name):
    assert settings_for(pdes.reaction(), **VARIANTS[name]) != settings_for(pdes.reaction())


def test_a_sweep_sends_a_bare_autograd_function_with_its_derivative(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["sweep", "--jobs=2", f"--results={tmp_path}"])
    rows = sweep("slopes", lambda x: {"slope": float(grad(sin)(x))}, [{"x": 0.0}, {"x": 1.0}])
    assert [row["slope"] for row in rows] == pytest.approx([1, math.cos(1)])
