import math

import pytest
from autograd import grad
from autograd.numpy import sin

from experiments.common import sweep


def test_a_sweep_sends_a_bare_autograd_function_with_its_derivative(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["sweep", "--jobs=2", f"--results={tmp_path}"])
    rows = sweep("slopes", lambda x: {"slope": float(grad(sin)(x))}, [{"x": 0.0}, {"x": 1.0}])
    assert [row["slope"] for row in rows] == pytest.approx([1, math.cos(1)])
