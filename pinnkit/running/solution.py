"""The result of a run: predictions with error bars, a verdict, and a way to keep them."""

import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hmc
from bayes_pinn import Network, Region, predictions
from pdes import Array
from pinnkit.base.queries import column_of, points_at
from pinnkit.inverse import report
from pinnkit.prepare.units import Units
from pinnkit.running import formats, storage
from pinnkit.safeguards.points import SHARED_TIMES
from pinnkit.settings import Settings

BATCH = 2000  # points predicted at once, so that memory does not grow with draws times points


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A run, finished or not. It holds none of the user's functions, so it can always be saved."""

    name: str  # the problem's, as are the next two
    domain: dict[str, tuple[float, float]]
    fields: tuple[str, ...]
    settings: Settings
    history: list[dict[str, Any]]  # one row for each iteration
    finished: bool
    converged: bool
    warnings: list[str]
    trusted_until: float
    gradients: int
    seconds: float
    draws: dict[str, Array]  # of each unknown, shaped (chain, draw)
    # The rest is the solver's own state, and no part of the public interface.
    shared_error: Array  # what the draws' spread misses, at SHARED_TIMES, in natural units
    emulator_error: float | None
    readings: list[tuple[str, Array]]  # for each set, its field and rows of (coordinates, value)
    fingerprint: list[float]
    units: Units
    network: Network
    region: Region
    chains: hmc.Run

    x = property(lambda self: self.domain.get("x"))
    y = property(lambda self: self.domain.get("y"))
    t = property(lambda self: self.domain["t"])

    def predict(
        self,
        x: ArrayLike | None = None,
        t: ArrayLike | None = None,
        *,
        y: ArrayLike | None = None,
        field: str | None = None,
    ) -> tuple[Array, Array]:
        """The mean and the standard deviation of a field. The coordinates broadcast."""
        points, shape = points_at(list(self.domain), x=x, y=y, t=t)
        i = column_of(field, self.fields)
        for values, (axis, (low, high)) in zip(points.T, self.domain.items(), strict=True):
            if not np.all(abs(values - np.clip(values, low, high)) <= 1e-6 * (high - low)):
                message = (
                    f"some {axis} lie outside the domain [{low:g}, {high:g}], where neither the "
                    "prediction nor its error bar means anything"
                )
                warnings.warn(message, stacklevel=2)
        points = self.units.to_natural(points)
        mean = np.empty(len(points))
        sd = np.empty(len(points))
        for start in range(0, len(points), BATCH):
            batch = slice(start, start + BATCH)
            u = predictions(self.network, self.chains.draws, points[batch])[:, :, i]
            mean[batch], sd[batch] = u.mean(axis=0), u.std(axis=0)
        sd = np.hypot(sd, np.interp(points[:, -1], SHARED_TIMES, self.shared_error))
        offset, scale = self.units.offset[i], self.units.scale[i]
        return (offset + scale * mean).reshape(shape)[()], (scale * sd).reshape(shape)[()]

    @property
    def parameters(self) -> dict[str, Array]:
        """The draws of each unknown, with the chains pooled."""
        return {name: draws.ravel() for name, draws in self.draws.items()}

    @property
    def approximation(self) -> str | None:
        """What the draws of the unknowns take for granted."""
        if not self.draws or not self.finished:
            return "These are values reached so far, not a posterior." if self.draws else None
        if not self.settings.bayesian:
            return "These are best fits, one for each network, not a posterior."
        if self.emulator_error is None:
            return "The unknowns were sampled together with the weights, which mixes slowly."
        return (
            "Approximation: the weights follow the unknowns to their best fit, and HMC ran on an "
            f"emulator of that fit, whose log density was off by {self.emulator_error:.2g} (sd)."
        )

    def table(self) -> str:
        """The unknowns: mean, sd, 90% interval, R-hat and effective sample size."""
        return f"{report.table(self.draws)}\n{self.approximation}" if self.draws else ""

    def summary(self) -> dict[str, Any]:
        """The run in plain numbers and words, ready for JSON."""
        rates = [row["acceptance"] for row in self.history if row["acceptance"] is not None]
        return {
            "problem": self.name,
            "converged": self.converged,
            "warnings": self.warnings,
            "trusted_until": self.trusted_until,
            "iterations": len(self.history),
            "labelled": self.region.share,
            "acceptance": float(np.mean(rates)) if rates else None,
            "gradients": self.gradients,
            "seconds": self.seconds,
            "settings": asdict(self.settings),
        } | ({} if self.emulator_error is None else {"approximation": self.approximation})

    def __repr__(self) -> str:
        s, summary, count = self.settings, self.summary(), len(self.history)
        verdict = "converged" if self.converged else "NOT converged"
        work = f"{count} iteration{'s' * (count != 1)}, {self.region.share:.0%} labelled"
        if summary["acceptance"] is not None:
            work += f", acceptance {summary['acceptance']:.2f}"
        return "\n  ".join([
            f"{self.name} by {s.method} ({s.preset} preset, seed {s.seed}): {verdict}",
            f"{work}, {self.gradients:,} gradients, {self.seconds:.0f} s",
            *self.table().splitlines(),
            *(f"warning: {warning}" for warning in self.warnings),
        ])  # fmt: skip

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the run to one .npz file, which `load` reads. docs/runs.md gives the format."""
        storage.write(Path(path).expanduser(), *formats.pack(vars(self)), overwrite)


def load(path: str | Path) -> Solution:
    """Open a file that `Solution.save` wrote, or the folder of a run."""
    path = Path(path).expanduser()
    path = path / "run.npz" if path.is_dir() else path
    with storage.opened(path) as (version, record, shapes, read):
        try:
            return Solution(**formats.unpack(version, record, shapes, read))
        except (KeyError, TypeError, AttributeError, ValueError, IndexError) as error:
            raise ValueError(
                f"{path} is a damaged run: a part is missing or wrong ({error})"
            ) from None
