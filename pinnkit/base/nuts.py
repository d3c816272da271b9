"""The No-U-Turn sampler: HMC whose trajectory grows until it turns back on itself.

The trajectory doubles again and again, each time forwards or backwards at random, and the draw is
one of its states, chosen in proportion to exp(-H). This is Hoffman and Gelman's method (2014), in
the form of Betancourt (2017). Read hmc.py first.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from pinnkit.base.names import Array, Function

Hamiltonian = Any  # These two are hmc.py's, which this folder may not import.
State = Any

FORWARDS = 1
BACKWARDS = -1


class Path(NamedTuple):
    """A stretch of trajectory, and one state drawn from it."""

    first: State
    last: State
    choice: State
    log_weight: float  # of the sum of exp(-H) over its states, relative to the start
    momentum: Array  # the sum over its states
    ended: bool  # It has turned back or diverged.


def step(
    system: Hamiltonian,
    state: State,
    step_size: float,
    rng: Generator,
    *,
    leapfrog: Function,
    doublings: int,
    divergence: float,
) -> tuple[State, float, bool]:
    """The next state, the mean acceptance along the way, and whether the trajectory diverged."""
    start = system.kick(state, rng)
    builder = Builder(system, leapfrog, step_size, system.energy(start), divergence, rng)
    path = path_of_one(start, log_weight=0.0, ended=False)
    for depth in range(doublings):
        direction = rng.choice([BACKWARDS, FORWARDS])
        path = builder.doubled(path, direction, depth, favour_new=True)
        if path.ended:
            break
    acceptance = np.exp(-np.maximum(builder.errors, 0)).mean()
    return path.choice, acceptance, max(builder.errors) > divergence


def path_of_one(state: State, log_weight: float, ended: bool) -> Path:
    return Path(state, state, state, log_weight, state.momentum, ended)


@dataclass(frozen=True)
class Builder:
    """Builds the paths of one trajectory, and notes the energy error of each state on the way."""

    system: Hamiltonian
    leapfrog: Function
    step_size: float
    start_energy: float
    divergence: float  # the energy error at which the trajectory ends
    rng: Generator
    errors: list[float] = field(default_factory=list)

    def beyond(self, edge: State, direction: int, depth: int) -> Path:
        """The 2^depth states beyond `edge`: one leapfrog step, or a half that is then doubled."""
        if depth == 0:
            state = self.leapfrog(self.system, edge, direction * self.step_size)
            error = self.system.energy(state) - self.start_energy
            self.errors.append(error)
            return path_of_one(state, log_weight=-error, ended=error > self.divergence)
        half = self.beyond(edge, direction, depth - 1)
        if half.ended:
            return half
        return self.doubled(half, direction, depth - 1, favour_new=False)

    def doubled(self, old: Path, direction: int, depth: int, favour_new: bool) -> Path:
        """A path of 2^depth states, with as many again added at one end."""
        edge = old.last if direction == FORWARDS else old.first
        new = self.beyond(edge, direction, depth)
        if new.ended:  # From inside it we could not have come back here, so none of it may count.
            return old._replace(ended=True)

        log_weight = np.logaddexp(old.log_weight, new.log_weight)
        # Favouring the new half carries the chain further, and leaves the density as it is.
        log_chance = new.log_weight - (old.log_weight if favour_new else log_weight)
        takes_new = self.rng.random() < np.exp(log_chance)
        earlier, later = (old, new) if direction == FORWARDS else (new, old)
        return Path(
            first=earlier.first,
            last=later.last,
            choice=new.choice if takes_new else old.choice,
            log_weight=log_weight,
            momentum=earlier.momentum + later.momentum,
            ended=self.turns_back(earlier, later),
        )

    def turns_back(self, earlier: Path, later: Path) -> bool:
        """A turn can hide where the halves meet, so try each with one state of the other too."""
        stretches = [
            (earlier.first, later.last, earlier.momentum + later.momentum),
            (earlier.first, later.first, earlier.momentum + later.first.momentum),
            (earlier.last, later.last, earlier.last.momentum + later.momentum),
        ]
        for first, last, momentum in stretches:
            heading = self.system.velocity(momentum)
            if heading @ first.momentum <= 0 or heading @ last.momentum <= 0:
                return True
        return False
