"""The result of a run: predictions with error bars, a verdict, and a way to keep them."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import hmc
from pdes import Array
from pinnkit.check.data import lies_outside
from pinnkit.files import archive, formats
from pinnkit.files.migrations import migrate
from pinnkit.problem import column_of, corners_of, points_at
from pinnkit.settings import Settings

UNFINISHED = "The run is not finished."  # its only warning, until there is a verdict
OUT_OF_TIME = (
    "The run stopped at max_seconds, with its last whole iteration. If it had an `out` folder, it "
    "can be resumed."
)
WORK = "iterations {iterations}, {labelled:.0%} {done}, {gradients:,} gradients, {seconds:.0f} s"
MIXING = (
    "acceptance {acceptance:.2f}; median R-hat {rhat:.2f} and ESS {ess:.0f} of the predictions. An "
    "R-hat over 1.1 is usual here: the chains are short, so the sd adds an estimate of the error."
)
BATCH = 2000  # points predicted at once, so that memory does not grow with draws times points
TRIAL_POINTS = 50  # enough for a median

NOWHERE, NEVER = -np.inf, np.inf


class Finding(NamedTuple):
    """A warning, and the time from which it spoils the run. With NEVER it is only a caution."""

    since: float  # With NOWHERE, nothing is trusted.
    message: str


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A run, finished or not. It holds none of the user's functions, so it can always be saved."""

    name: str  # the problem's, as are the next two
    domain: dict[str, tuple[float, float]]
    fields: tuple[str, ...]
    settings: Settings
    draws: dict[str, Array]  # of each unknown coefficient, shaped (chain, draw)
    trusted_until: float | None  # A steady problem has no time.
    state: Any  # a `Loop` or `Pieces`; this and the next are no part of the public interface
    readings: list[tuple[str, Array]]  # for each set, its field and rows of (coordinates, value)
    history: list[dict[str, Any]] = field(default_factory=list)  # one row for each iteration
    finished: bool = False
    converged: bool = False
    warnings: list[str] = field(default_factory=lambda: [UNFINISHED])
    approximation: str | None = None  # what the posterior of any unknowns takes for granted
    gradients: int = 0
    seconds: float = 0.0
    digest: dict[str, list[float]] | None = None  # of the problem; formats 1 to 5 have none
    findings: Sequence[Finding] = ()  # from before the training

    x = property(lambda self: self.domain.get("x"))
    y = property(lambda self: self.domain.get("y"))
    t = property(lambda self: self.domain.get("t"))

    def predict(
        self,
        x: ArrayLike | None = None,
        t: ArrayLike | None = None,
        *,
        y: ArrayLike | None = None,
        field: str | None = None,
    ) -> tuple[Array, Array]:
        """The mean and the standard deviation of a field. The coordinates broadcast.

        The standard deviation is infinite wherever the run is not trusted.
        """
        points, shape = points_at(list(self.domain), x=x, y=y, t=t)
        column = column_of(field, self.fields)
        mean, sd = self.mean_and_sd(points)
        trusted = self._is_inside(points) & self._is_trusted_at(points[:, -1])
        sd = np.where(trusted, sd[:, column], np.inf)
        # [()] makes one point's a number.
        return mean[:, column].reshape(shape)[()], sd.reshape(shape)[()]

    def mean_and_sd(self, points: Array) -> Array:
        """Each is shaped (point, field). The sd adds the draws' spread and their shared error."""
        found = np.empty((2, len(points), len(self.fields)))
        for start in range(0, len(points), BATCH):
            batch = slice(start, start + BATCH)
            u, shared = self.state.samples(points[batch])
            found[:, batch] = u.mean(axis=(0, 1)), np.hypot(u.std(axis=(0, 1)), shared)
        return found

    def samples(
        self,
        x: ArrayLike | None = None,
        t: ArrayLike | None = None,
        *,
        y: ArrayLike | None = None,
        field: str | None = None,
    ) -> Array:
        """A field by each draw, shaped (chain, draw, ...), even where the run is not trusted."""
        points, shape = points_at(list(self.domain), x=x, y=y, t=t)
        self._is_inside(points)
        u, _ = self.state.samples(points)
        return u[..., column_of(field, self.fields)].reshape(*u.shape[:2], *shape)

    def _is_inside(self, points: Array) -> Array:
        outside: Any = lies_outside(points, *corners_of(self)).any(axis=1)
        if outside.any():
            message = f"some points lie outside the domain {self.domain}, so their sd is infinite"
            warnings.warn(message, stacklevel=3)
        return ~outside

    def _is_trusted_at(self, times: Array) -> Array | bool:
        """A steady run is trusted everywhere or nowhere, as is one that fails from the start."""
        if self.converged or self.t is None or self.trusted_until == self.t[0]:
            return self.converged
        return times <= self.trusted_until

    def after(self, row: dict[str, Any], state: Any) -> "Solution":
        """One more iteration."""
        history = [*self.history, {"iteration": len(self.history) + 1, **row}]
        gradients = self.gradients + row["gradients"]
        return replace(self, state=state, history=history, gradients=gradients)

    def judged(self, findings: Iterable[Finding], finished: bool) -> "Solution":
        findings = [*self.findings, *findings, *[Finding(NEVER, OUT_OF_TIME)] * (not finished)]
        since = min((finding.since for finding in findings), default=NEVER)
        return replace(
            self,
            finished=finished,
            converged=bool(finished and since == NEVER),
            warnings=list({message: None for _, message in findings if message}),
            trusted_until=self.t and float(np.clip(since, *self.t)),
        )

    # For pictures: the network's points and labels, or the edges of each piece's cells.
    regions = property(lambda self: self.state.regions)
    edges = property(lambda self: [piece.mesh.edges for piece in self.state.pieces])

    @property
    def parameters(self) -> dict[str, Array]:
        """The draws of each unknown, with the chains pooled."""
        return {name: draws.ravel() for name, draws in self.draws.items()}

    def table(self) -> str:
        """The unknowns: mean, sd, 90% interval, R-hat and effective sample size."""
        width = max(map(len, [*self.draws, "unknown"]))
        heading = f"{'unknown':{width}}       mean        sd         5%        95%  R-hat    ESS"
        lines = [heading] if self.draws else []
        for name, values in self.draws.items():
            low, high = np.quantile(values, [0.05, 0.95])
            spread = f"{values.mean():10.4g} {values.std():9.2g} {low:10.4g} {high:10.4g}"
            mixing = "     -      -"
            if values.shape[1] >= hmc.FEWEST_DRAWS:
                mixing = f"{hmc.rhat(values):6.2f} {hmc.ess(values):6.0f}"
            lines.append(f"{name:{width}} {spread} {mixing}")
        return "\n".join(filter(None, [*lines, self.approximation]))

    def _mixing(self) -> dict[str, float | None]:
        """The median R-hat and ESS of the predictions, if they are draws of Markov chains."""
        u, _ = self.state.samples(self._trial_points())
        if u.shape[1] < hmc.FEWEST_DRAWS or not self.regions:
            return {"rhat": None, "ess": None}
        return {"rhat": float(np.median(hmc.rhat(u))), "ess": float(np.median(hmc.ess(u)))}

    def summary(self) -> dict[str, Any]:
        """The run in plain numbers and words, ready for JSON."""
        rates = [row["acceptance"] for row in self.history if row["acceptance"] is not None]
        return {
            "problem": self.name,
            "converged": self.converged,
            "warnings": self.warnings,
            "trusted_until": self.trusted_until,
            "approximation": self.approximation,
            "iterations": len(self.history),
            "labelled": self.history[-1]["labelled"] if self.history else 0.0,
            "acceptance": float(np.mean(rates)) if rates else None,
            **self._mixing(),
            "gradients": self.gradients,
            "seconds": self.seconds,
            "settings": dict(vars(self.settings)),
        }

    def __repr__(self) -> str:
        summary, settings = self.summary(), self.settings
        how = f"by {settings.method} ({settings.preset} preset, seed {settings.seed})"
        done = "labelled"
        if not self.regions:
            how = f"in pieces (seed {settings.seed})"
            done = "solved"
        verdict = "converged" if self.converged else "NOT converged"
        if self.t and not self.converged and self.trusted_until != self.t[0]:
            verdict += f", trusted up to t = {self.trusted_until:.3g}"
        lines = [f"{self.name} {how}: {verdict}", WORK.format(done=done, **summary)]
        lines += [MIXING.format(**summary)] if summary["rhat"] else self.table().splitlines()
        lines += [f"warning: {warning}" for warning in self.warnings]
        return "\n  ".join(lines)

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the run to one .npz file, which `load` reads. docs/runs.md gives the format."""
        record, arrays = formats.parts_of(self)
        archive.write(Path(path).expanduser(), record | {"trial": self._trial()}, arrays, overwrite)

    def _trial(self) -> list[float]:
        """One prediction of each field. A file must give it again when opened."""
        return self.mean_and_sd(self._trial_points()[:1])[0][0].tolist()

    def _trial_points(self) -> Array:
        """NumPy promises never to change the numbers of a RandomState."""
        low, high = corners_of(self)
        return np.random.RandomState(0).uniform(low, high, (TRIAL_POINTS, len(low)))


def load(path: str | Path) -> Solution:
    """Open a file that `Solution.save` wrote, or the folder of a run."""
    path = Path(path).expanduser()
    if path.is_dir():
        path = path / "run.npz"
    version, record, arrays = archive.read(path)
    try:
        migrate(version, record, arrays)
        solution = Solution(**formats.attributes_from(record, arrays))
        trial = solution._trial()
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(f"{path} is a damaged run: a part is missing or wrong ({error})") from None
    if not np.allclose(trial, record.get("trial", trial), equal_nan=True):
        raise ValueError(
            f"{path} is damaged, or was made with another network than bayes_pinn.py now has"
        )
    return solution
