"""Hamiltonian Monte Carlo (HMC): random draws from any density whose logarithm has a gradient.

Think of the position q as a puck on the landscape -log density. Give it a random momentum p, normal
with covariance M, its *mass*. (A covariance is the matrix form of a variance.) Let it slide in the
way that conserves its total energy

    H(q, p) = -log density(q) + p' M^-1 p / 2,

where p' is p transposed. Why does that give draws? exp(-H) is the density of q times that of p, and
sliding changes neither H nor volumes. So a draw (q, p) from exp(-H) is still one after it moves.

The leapfrog follows that path almost exactly. Accepting its end with a chance that depends on the
change in H (the Metropolis test) removes what error is left. Repeating this gives a *chain* of
draws, and comparing several chains shows whether they can be believed.

Notebooks 3 to 6 build this step by step. This file can be copied and used alone. After it, read
bplpinn.py.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from autograd import value_and_grad
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

Array = NDArray[Any]


# ---- One trajectory ----

DIVERGENCE = 1000.0  # An energy error this large means that the leapfrog has flown off.


class State(NamedTuple):
    """A position and a momentum, with the log density and its gradient there."""

    position: Array
    momentum: Array
    log_density: float
    gradient: Array


class Hamiltonian:
    """A log density and a mass M: a matrix, its diagonal, or one number.

    The best M is the curvature of -log density, for then the puck oscillates at one rate in every
    direction, and one step size suits them all. For a normal density that is 1 / its variance.
    """

    def __init__(self, log_density: Callable[[Array], Any], mass: ArrayLike = 1.0) -> None:
        self.value_and_gradient = value_and_grad(log_density)
        self.gradients = 0  # how many have been computed, which is the cost so far
        self.set_mass(mass)

    def set_mass(self, mass: ArrayLike) -> None:
        """Keep M's inverse, and its square root: a matrix with root @ root' = M."""
        mass = np.asarray(mass, dtype=float)
        if mass.ndim == 2:
            self.root = linalg.cholesky(mass, lower=True)
            self.inverse = linalg.inv(mass)
        else:
            self.root = np.sqrt(mass)
            self.inverse = 1 / mass

    def state(self, position: Array, momentum: Array) -> State:
        self.gradients += 1
        log_density, gradient = self.value_and_gradient(position)
        return State(position, momentum, log_density, gradient)

    def kick(self, state: State, rng: Generator) -> State:
        """The same position with a fresh random momentum, whose covariance is M."""
        standard_normal = rng.normal(size=state.position.size)
        return state._replace(momentum=_times(self.root, standard_normal))

    def velocity(self, momentum: Array) -> Array:
        return _times(self.inverse, momentum)

    def energy(self, state: State) -> float:
        """H, taken as infinite wherever it is no number, so that such a state is never accepted."""
        kinetic = state.momentum @ self.velocity(state.momentum) / 2
        energy = kinetic - state.log_density
        return float(energy) if np.isfinite(energy) else np.inf


def _times(matrix_or_diagonal: Array, vector: Array) -> Array:
    if matrix_or_diagonal.ndim == 2:
        return matrix_or_diagonal @ vector
    return matrix_or_diagonal * vector


def leapfrog(system: Hamiltonian, state: State, step_size: float, steps: int = 1) -> State:
    """Half a step in momentum, a whole one in position, and half a step in momentum again."""
    for _ in range(steps):
        momentum = state.momentum + step_size / 2 * state.gradient
        position = state.position + step_size * system.velocity(momentum)
        state = system.state(position, momentum)  # This finds the gradient at the new position.
        state = state._replace(momentum=momentum + step_size / 2 * state.gradient)
        if not np.isfinite(state.log_density):
            break  # The density is zero here, so the trajectory will be rejected.
    return state


class Move(NamedTuple):
    """What one trajectory did."""

    state: State
    acceptance: float  # the probability of accepting, which is less noisy than the outcome
    diverged: bool
    cut_short: bool = False  # Only NUTS can be: it ran out of doublings before it turned back.


def hmc_step(
    system: Hamiltonian, state: State, step_size: float, rng: Generator, steps: int
) -> Move:
    """One trajectory, whose end is accepted with probability min(1, exp(-energy error))."""
    start = system.kick(state, rng)
    end = leapfrog(system, start, step_size, steps)
    error = system.energy(end) - system.energy(start)
    diverged = not error < DIVERGENCE  # Written so, an error that is no number diverges too.
    acceptance = 0.0 if diverged else np.exp(min(0.0, -error))
    accepted = rng.random() < acceptance
    return Move(end if accepted else start, acceptance, diverged)


# ---- The step size: short steps waste work, and long ones are rejected ----

# Hoffman and Gelman's constants for dual averaging (2014, section 3.2).
GAMMA = 0.05  # The smaller this is, the further a shortfall moves the step size.
T0 = 10  # This keeps the first few trajectories from counting for too much.
KAPPA = 0.75  # This sets how soon the average forgets its early step sizes.

STEP_SIZES_TO_TRY = 2.0 ** np.arange(10, -60, -1)  # from about 1e3 to 1e-18, for any units


def first_step_size(system: Hamiltonian, state: State, rng: Generator) -> float:
    """The largest power of two at which one leapfrog step is accepted more often than not."""
    start = system.kick(state, rng)
    for step_size in STEP_SIZES_TO_TRY:
        end = leapfrog(system, start, step_size)
        error = system.energy(end) - system.energy(start)
        if error < np.log(2):  # Then exp(-error) is over a half.
            break
    return float(step_size)


@dataclass
class DualAveraging:
    """Steer the step size towards a target acceptance: shorten it while acceptance falls short.

    Our choice: the search is centred on `guess`. Hoffman and Gelman centre it on ten times that,
    but a short warm-up has no time to come back from there.
    """

    guess: float
    target: float
    count: int = 0
    shortfall: float = 0.0  # the sum of (target - acceptance)
    log_average: float = 0.0  # of the step sizes so far, with more weight on the later ones

    def update(self, acceptance: float) -> float:
        """Note one trajectory's acceptance, and return the step size to try next."""
        self.count += 1
        self.shortfall += self.target - acceptance
        # The mean shortfall, times a factor that grows: it settles only if that mean goes to 0.
        shift = np.sqrt(self.count) / GAMMA * self.shortfall / (self.count + T0)
        log_step = np.log(self.guess) - shift
        weight = self.count**-KAPPA
        self.log_average += weight * (log_step - self.log_average)
        return float(np.exp(log_step))

    @property
    def settled(self) -> float:
        """The step size to keep once warm-up is over. Each one tried was noisy, so average them."""
        return float(np.exp(self.log_average)) if self.count else self.guess


# ---- One chain ----

STUCK = 0.1  # A chain that accepts less than this has not explored.
FEWEST_FOR_A_MASS = 25  # A variance from fewer positions is too noisy to be of use.


@dataclass(frozen=True)
class Run:
    """The draws are shaped (chain, draw, dimension). The rest hold one value for each chain."""

    draws: Array
    acceptance: Array  # the mean after warm-up
    divergences: Array  # the count after warm-up
    step_size: Array
    gradients: Array  # the count, warm-up included
    cut_short: ArrayLike = ()  # the count after warm-up

    @property
    def stuck(self) -> bool:
        """Did some chain hardly move? Its draws then agree with each other, and mean nothing."""
        if np.any(self.acceptance < STUCK):
            return True
        return any(len(chain) > 1 and np.all(chain == chain[0]) for chain in self.draws)

    @classmethod
    def of(cls, chains: Sequence[Any]) -> "Run":
        """Several chains as one run. Each is a run, or just its draws, shaped (draw, dimension)."""
        unknown, none = np.array([np.nan]), np.array([0])
        runs = [
            chain
            if isinstance(chain, Run)
            else Run(np.array([chain]), unknown, none, unknown, none)
            for chain in chains
        ]
        return cls(*(np.concatenate([vars(run)[name] for run in runs]) for name in vars(runs[0])))


@np.errstate(all="ignore")  # An overflow along a trajectory is a divergence, and counts as one.
def run_chain(
    system: Hamiltonian,
    start: Array,
    rng: Generator,
    *,
    transition: Callable[..., Move],  # such as hmc_step, with its number of steps filled in
    draws: int,
    warmup: int,
    target: float = 0.7,
    step_size: float | None = None,
    jitter: float = 0.3,
    learn_mass: bool = False,
) -> Run:
    """Warm up, which tunes the sampler and keeps no draws. Then draw, with the tuning fixed."""

    def move_from(state: State, step_size: float) -> Move:
        # Trajectories of one fixed length may come back to where they began, every time.
        jittered = step_size * rng.uniform(1 - jitter, 1 + jitter)
        return transition(system, state, jittered, rng)

    state = system.state(start, np.zeros_like(start))
    step_size = step_size or first_step_size(system, state, rng)
    tuner = DualAveraging(step_size, target)
    visited = []
    for count in range(1, warmup + 1):
        state, acceptance, *_ = move_from(state, step_size)
        step_size = tuner.update(acceptance)
        if learn_mass:
            visited.append(state.position)
        if learn_mass and count in times_to_learn_mass(warmup):
            system.set_mass(mass_from(visited, system))
            step_size = first_step_size(system, state, rng)  # A new mass needs a new step size.
            tuner = DualAveraging(step_size, target)

    moves = []
    for _ in range(draws):
        moves.append(move_from(state, tuner.settled))
        state = moves[-1].state
    states, acceptances, diverged, cut_short = zip(*moves, strict=True)
    positions = [state.position for state in states]
    totals = (np.mean(acceptances), sum(diverged), tuner.settled, system.gradients, sum(cut_short))
    return Run(*(np.array([value]) for value in (positions, *totals)))


def times_to_learn_mass(warmup: int) -> list[int]:
    """A better mass gives a better variance, so learn it three times, all in the first half."""
    times = [warmup // 8, warmup // 4, warmup // 2]
    return [time for time in times if time >= FEWEST_FOR_A_MASS]


def mass_from(visited: list[Array], system: Hamiltonian) -> Array:
    """1 / the variance of the later positions. A coordinate that never moved keeps its mass."""
    variance = np.var(visited[len(visited) // 2 :], axis=0)
    return 1 / np.where(variance > 0, variance, system.inverse)


# ---- Several chains ----


def sample(
    log_density: Callable[[Array], Any],
    start: ArrayLike,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    seed: int = 0,
    sampler: str = "hmc",
    *,
    steps: int = 16,
    doublings: int = 10,
    target: float = 0.8,
    mass: ArrayLike | None = None,
    step_size: float | None = None,
    jitter: float = 0.3,
    jobs: int = 1,
) -> Run:
    """Draw from exp(log_density), a scalar function of a vector, written with autograd.numpy.

    One chain cannot show what it has missed. So run several, each with its own random numbers, and
    compare them with `rhat` and `ess` below.

    start      one vector for all chains, or one row a chain
    sampler    "hmc" takes `steps` leapfrog steps a draw; "nuts" chooses, below 2^`doublings`
    target     the acceptance that warm-up aims for, starting from `step_size` if one is given
    mass       a matrix, its diagonal or a number; by default warm-up learns a diagonal
    jitter     each trajectory's step size varies at random by up to this share
    jobs       how many processes share the chains
    """
    if sampler not in ("hmc", "nuts"):
        raise ValueError(f"sampler must be 'hmc' or 'nuts', not {sampler!r}")
    if min(draws, chains, steps, doublings) < 1 or not 0 < target < 1:
        raise ValueError("draws, chains, steps and doublings must be positive, and 0 < target < 1")
    starts = np.atleast_1d(start) * np.ones((chains, 1))  # one row a chain
    if not np.isfinite([log_density(position) for position in starts]).all():
        raise ValueError("log_density is not finite at start: start elsewhere")

    transition = partial(hmc_step, steps=steps)
    if sampler == "nuts":
        transition = partial(from_kit("nuts").step, doublings=doublings)
    one_chain = partial(
        run_chain,
        transition=transition,
        draws=draws,
        warmup=warmup,
        target=target,
        step_size=step_size,
        jitter=jitter,
        learn_mass=mass is None,
    )
    rngs = np.random.default_rng(seed).spawn(chains)
    tasks = []
    for position, rng in zip(starts, rngs, strict=True):
        system = Hamiltonian(log_density, 1.0 if mass is None else mass)
        tasks.append(partial(one_chain, system, position, rng))
    if jobs == 1:
        runs = [task() for task in tasks]
    else:
        runs = from_kit("pool").Pool(jobs).run(tasks, log_density, starts[0])
    run = Run.of(runs)
    warn_of_trouble(run)
    return run


def warn_of_trouble(run: Run) -> None:
    if run.stuck:
        message = (
            f"A chain is stuck (acceptance {run.acceptance.min():.2f}), so its draws mean nothing: "
            "try more warmup, a smaller step_size, or another start."
        )
        warnings.warn(message, stacklevel=3)  # The warning points at the line that called `sample`.
    if run.divergences.any():
        message = (
            f"{run.divergences.sum()} trajectories diverged after warm-up, so the draws may miss "
            "part of the density: try a higher `target`, or reparametrise the density."
        )
        warnings.warn(message, stacklevel=3)
    if count := np.sum(run.cut_short):
        message = (
            f"NUTS hit its depth limit in {count} trajectories after warm-up, so the chains move "
            "slowly: try more doublings, or a better mass matrix."
        )
        warnings.warn(message, stacklevel=3)


# ---- Can the draws be believed? These take draws shaped (chain, draw, ...) ----

FEWEST_DRAWS = 4  # Each half of a chain needs two draws, to have a variance.


def rhat(draws: ArrayLike) -> Array:
    """R-hat: the spread of all the draws over the spread within one chain.

    If every chain has seen the whole density, the two are equal and R-hat is near 1. The older rule
    allows up to 1.1. Stan now asks for under 1.01, from four chains, and by a sharper formula
    (Vehtari and others, 2021). This plain one compares the chains' means, and not their widths:
    if one chain of four is ten times too narrow, it still gives 1.00.
    """
    within, overall = variances(halves_of(draws))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(within > 0, np.sqrt(overall / within), np.inf)


def halves_of(draws: ArrayLike) -> Array:
    """Each half of a chain as a chain of its own, so that one that drifts disagrees with itself."""
    draws = np.asarray(draws, dtype=float)
    if draws.ndim < 2 or draws.shape[1] < FEWEST_DRAWS:
        raise ValueError(
            f"need (chain, draw, ...) with at least {FEWEST_DRAWS} draws, not {draws.shape}"
        )
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def variances(chains: Array) -> tuple[Array, Array]:
    """The variance within a chain, and overall, which adds the variance between their means."""
    n = chains.shape[1]
    moved = chains - chains[:, :1]  # A stuck chain then has a variance of exactly 0.
    within = moved.var(axis=1, ddof=1).mean(axis=0)
    between = chains.mean(axis=1).var(axis=0, ddof=1)
    return within, (n - 1) / n * within + between


def ess(draws: ArrayLike) -> Array:
    """Effective sample size: how many independent draws would give as good a mean.

    Each draw is like the one before. If it takes a chain `time` draws to forget where it was, then
    only one draw in `time` counts as independent.
    """
    chains = halves_of(draws)
    count = chains.shape[0] * chains.shape[1]
    within, overall = variances(chains)
    # If within = overall, this is covariance / variance. Chains that disagree push it towards 1.
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - autocovariance(chains)) / overall
    correlation[0] = 1
    shortest_time = 1 / np.log10(count)  # Noise could give 0. This floor is a convention.
    time = np.maximum(correlation_time(correlation), shortest_time)
    return np.where(within > 0, count / time, 0.0)


def autocovariance(chains: Array) -> Array:
    """For each *lag* 0, 1, 2 ..., the covariance of a draw with the one that many draws later.

    That is the sum of centred[i] * centred[i + lag] over i, divided by n. The Fourier transform
    gives the sums for all lags at once. Padding to 2n keeps the end from wrapping round.
    """
    n = chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)
    spectrum = np.fft.rfft(centred, 2 * n, axis=1)
    sums = np.fft.irfft(abs(spectrum) ** 2, axis=1)[:, :n]
    return sums.mean(axis=0) / n


def correlation_time(correlation: Array) -> Array:
    """1 + 2 (the sum of the correlations at lags 1, 2, 3 ...), as far as they are not noise.

    Add the lags in pairs: 0 and 1, 2 and 3, and so on. True pairs are positive and falling (Geyer
    1992). So cap each pair by the one before, and stop at the first that is not positive.
    """
    time = np.full(correlation.shape[1:], -1.0)  # Lag 0, which is 1, is added twice below.
    pair = np.full(correlation.shape[1:], np.inf)
    for even, odd in zip(correlation[0::2], correlation[1::2], strict=False):
        was_positive = pair > 0
        pair = np.clip(even + odd, 0, pair)  # Once it is 0 it stays 0, which stops the sum.
        time += 2 * pair
        # A refinement that you may skip. If the correlations alternate, as in 1, -0.9, 0.8, -0.85,
        # stopping after -0.9 gives too little, and after 0.8 too much. So go half way between.
        stops_here = was_positive & (pair == 0)
        time += np.where(stops_here, np.maximum(even, 0), 0)
    return time


# ---- NUTS and worker processes come from the optional kit ----


def from_kit(module: str) -> Any:
    if not find_spec("pinnkit"):
        raise ValueError("without pinnkit/ beside it, hmc.py needs sampler='hmc' and jobs=1")
    return import_module(f"pinnkit.{module}")
