"""The result of a run: predictions with error bars, a verdict, and a way to keep them."""

import warnings
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdes import Array
from pinnkit import storage
from pinnkit.ensembles import Ensemble
from pinnkit.network import Network
from pinnkit.region import Region
from pinnkit.settings import Settings

BATCH = 2000  # points predicted at once, so that memory does not grow with draws times points


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A run, finished or not. It holds none of the user's functions, so it can always be saved."""

    name: str  # the problem's
    x: tuple[float, float]
    t: tuple[float, float]
    settings: Settings
    history: list[dict[str, Any]]  # one row for each iteration
    finished: bool
    converged: bool
    warnings: list[str]
    trusted_until: float
    gradients: int
    seconds: float
    # The rest is the solver's own state, and no part of the public interface.
    priors: dict[str, tuple[float, float]]
    fingerprint: list[float]
    network: Network
    region: Region
    ensemble: Ensemble

    def predict(self, x: ArrayLike, t: ArrayLike) -> tuple[Array, Array]:
        """The mean and the standard deviation of u over the draws. x and t broadcast."""
        points, shape = self._points(x, t)
        mean, sd = np.empty(len(points)), np.empty(len(points))
        for start in range(0, len(points), BATCH):
            batch = slice(start, start + BATCH)
            u = self.ensemble.predict(self.network, points[batch])
            mean[batch], sd[batch] = u.mean(axis=0), u.std(axis=0)
        return mean.reshape(shape)[()], sd.reshape(shape)[()]

    @property
    def parameters(self) -> dict[str, Array]:
        """The draws of each unknown coefficient, with the chains pooled."""
        standard = self.ensemble.draws[:, :, self.network.size :]
        if not self.finished:  # until the last run, they are held at their prior means
            standard = np.zeros_like(standard)
        return {
            name: mean + sd * standard[:, :, i].ravel()
            for i, (name, (mean, sd)) in enumerate(self.priors.items())
        }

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
        }

    def __repr__(self) -> str:
        s, summary = self.settings, self.summary()
        verdict = "converged" if self.converged else "NOT converged"
        work = f"{len(self.history)} iterations, {self.region.share:.0%} labelled"
        if summary["acceptance"] is not None:
            work += f", acceptance {summary['acceptance']:.2f}"
        return "\n".join([
            f"{self.name} by {s.method} ({s.preset} preset, seed {s.seed}): {verdict}",
            f"  {work}, {self.gradients:,} gradients, {self.seconds:.0f} s",
            *(f"  {k} = {v.mean():.4g} +- {v.std():.2g}" for k, v in self.parameters.items()),
            *(f"  warning: {warning}" for warning in self.warnings),
        ])  # fmt: skip

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the run to one .npz file, which `load` reads. docs/runs.md gives the format."""
        record = {f.name: getattr(self, f.name) for f in fields(self)}
        record |= {"settings": asdict(self.settings), "network": asdict(self.network)}
        arrays = {
            f"{part}.{name}": array
            for part in ("region", "ensemble")
            for name, array in vars(record.pop(part)).items()
        }
        storage.write(Path(path), record, arrays, overwrite)

    def _points(self, x: ArrayLike, t: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        x, t = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(t, dtype=float))
        for name, values, (low, high) in (("x", x, self.x), ("t", t, self.t)):
            if not np.all(abs(values - np.clip(values, low, high)) <= 1e-6 * (high - low)):
                message = (
                    f"some {name} lie outside the domain [{low:g}, {high:g}], where neither the "
                    "prediction nor its error bar means anything"
                )
                warnings.warn(message, stacklevel=3)
        return np.column_stack([x.ravel(), t.ravel()]), x.shape


def load(path: str | Path) -> Solution:
    """Open a run that `Solution.save` or a checkpoint wrote."""
    record, arrays = storage.read(Path(path))
    try:
        for part, kind in (("region", Region), ("ensemble", Ensemble)):
            record[part] = kind(**{f.name: arrays[f"{part}.{f.name}"] for f in fields(kind)})
        record["settings"] = Settings(**record["settings"])
        record["network"] = Network(**_tuples(record["network"]))
        record["priors"] = _tuples(record["priors"])
        record["x"], record["t"] = tuple(record["x"]), tuple(record["t"])
        solution = Solution(**record)
        if solution.ensemble.draws.shape[2:] != (solution.network.size + len(solution.priors),):
            raise TypeError("the draws do not fit the network")
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is a damaged run: a part is missing or wrong ({error})") from None
    return solution


def _tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {k: tuple(v) if isinstance(v, list) else v for k, v in record.items()}
