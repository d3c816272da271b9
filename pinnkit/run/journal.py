"""Keep the solution up to date as a run goes on, and tell the user about it."""

import time
import warnings
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from pinnkit.judge.verdict import Ending, Verdict
from pinnkit.prepare.setup import Setup
from pinnkit.run.beginning import USERS_CALL
from pinnkit.run.options import Options
from pinnkit.solution import UNFINISHED, Solution
from pinnkit.train import progress
from pinnkit.train.loop import State

BAR = "{percentage:3.0f}% labelled |{bar:30}| {elapsed} {desc}"
GETTING_NOWHERE = (
    f"The trusted region has not grown in {progress.PATIENCE} iterations. The run is still trying, "
    "but {cause}."
)


class Journal:
    """Use it in a `with`, which shows the progress bar."""

    def __init__(self, setup: Setup, solution: Solution, options: Options) -> None:
        self.setup = setup
        self.solution = solution
        self.options = options
        self.started = time.perf_counter() - solution.seconds  # as if it had never stopped

    def __enter__(self) -> "Journal":
        self.bar = tqdm(total=1, bar_format=BAR, disable=self.options.quiet)
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.close()

    @property
    def state(self) -> State:
        """Where the run stood after its last whole iteration."""
        solution = self.solution
        return State(self.setup, solution.region, solution.chains, solution.history, solution.adams)

    def record(self, state: State) -> None:
        """Note an iteration. Any verdict from an earlier stop no longer holds."""
        row = state.history[-1]
        self.setup = state.setup
        self._update(
            row["gradients"],
            units=state.setup.units,
            region=state.region,
            chains=state.chains,
            history=state.history,
            adams=state.adams,
            draws=self.setup.unknowns(state.chains.draws[:, :, state.network.size :]),
            warnings=[UNFINISHED],
            trusted_until=self.setup.given.t[0],
        )
        self._show(row)
        if progress.getting_nowhere(self.setup.settings, state.region, state.shares):
            message = GETTING_NOWHERE.format(cause=progress.likely_cause(self.setup))
            warnings.warn(message, stacklevel=USERS_CALL)
        if self.options.callback:
            self.options.callback(self.solution)

    def announce(self, text: str) -> None:
        self.bar.set_description_str(text)

    def close(self, ending: Ending, verdict: Verdict) -> Solution:
        if ending.shared_error is not None:
            self.solution = replace(self.solution, shared_error=ending.shared_error)
        self._update(
            int(ending.chains.gradients.sum()) if ending.had_last_run else 0,
            region=ending.region,
            chains=ending.chains,
            finished=ending.finished,
            emulator_error=ending.emulator_error,
            converged=verdict.converged,
            warnings=verdict.warnings,
            trusted_until=verdict.trusted_until,
            draws=verdict.draws,
        )
        return self.solution

    def _update(self, cost: int, **changes: Any) -> None:
        """Change the solution, and write the checkpoint."""
        gradients = self.solution.gradients + cost
        seconds = time.perf_counter() - self.started
        self.solution = replace(self.solution, gradients=gradients, seconds=seconds, **changes)
        if self.options.path:
            self.solution.save(self.options.path, overwrite=True)

    def _show(self, row: dict[str, Any]) -> None:
        text = f"iteration {row['iteration']}"
        if row["acceptance"] is not None:
            text += f", acceptance {row['acceptance']:.2f}"
        self.bar.n = row["labelled"]
        self.announce(text)
