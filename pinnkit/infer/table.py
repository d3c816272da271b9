"""The draws of the unknowns, in print."""

from collections.abc import Mapping

import numpy as np

import hmc
from pdes import Array


def table_of(draws: Mapping[str, Array]) -> str:
    """One line for each unknown, from draws shaped (chain, draw)."""
    width = max(len(name) for name in [*draws, "unknown"])
    header = f"{'mean':>10} {'sd':>9} {'5%':>10} {'95%':>10} {'R-hat':>6} {'ESS':>6}"
    lines = [f"{'unknown':{width}} {header}"]
    for name, values in draws.items():
        low, high = np.quantile(values, [0.05, 0.95])
        spread = f"{values.mean():10.4g} {values.std():9.2g} {low:10.4g} {high:10.4g}"
        lines.append(f"{name:{width}} {spread} {_mixing(values)}")
    return "\n".join(lines)


def _mixing(values: Array) -> str:
    if values.shape[1] < hmc.FEWEST_DRAWS:
        return f"{'-':>6} {'-':>6}"
    return f"{hmc.rhat(values):6.2f} {hmc.ess(values):6.0f}"
