"""Hamiltonian Monte Carlo for any log density. This file can be copied and used alone.

Think of the position q as a puck on the landscape -log density. Give it a random momentum p, normal
with covariance M, and let it slide in the way that conserves the energy

    H(q, p) = -log density(q) + p' M^-1 p / 2.

The leapfrog follows that path almost exactly. Accepting its end with a chance that depends on the
change in H (the Metropolis test) removes what error is left. Notebook 2 builds this step by step.
Read down to the double line, then go on to bplpinn.py.
"""

import io
import pickle
import pkgutil
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from autograd import value_and_grad
from autograd.core import primitive_vjps
from autograd.extend import primitive
from joblib import Parallel, delayed
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

__all__ = ["DualAveraging", "Hamiltonian", "Run", "ess", "leapfrog", "rhat", "sample"]

Array = NDArray[Any]

DIVERGENCE = 1000.0  # an energy error this large means that the leapfrog has flown off
STUCK = 0.1  # a chain that accepts less than this has not explored


class State(NamedTuple):
    """A position and a momentum, with the log density and its gradient there."""

    position: Array
    momentum: Array
    log_density: float
    gradient: Array


class Hamiltonian:
    """A log density and a mass M: a matrix, its diagonal, or one number.

    The best M is the curvature of -log density, for then every direction swings at one rate. For a
    normal density that is its inverse covariance.
    """

    def __init__(self, log_density: Callable[[Array], Any], mass: ArrayLike = 1.0) -> None:
        self.value_and_gradient = value_and_grad(log_density)
        self.gradients = 0  # the cost so far
        self.set_mass(mass)

    def set_mass(self, mass: ArrayLike) -> None:
        mass = np.asarray(mass, dtype=float)
        if mass.ndim == 2:
            self.root = linalg.cholesky(mass, lower=True)  # M = root root'
            half, _ = linalg.lapack.dpotri(self.root, lower=True)  # the lower triangle of M^-1
            self.inverse = half + np.tril(half, -1).T
        else:
            self.root, self.inverse = np.sqrt(mass), 1 / mass

    def state(self, position: Array, momentum: Array) -> State:
        self.gradients += 1
        return State(position, momentum, *self.value_and_gradient(position))

    def kick(self, state: State, rng: Generator) -> State:
        """The same position with a fresh random momentum."""
        return state._replace(momentum=_times(self.root, rng.normal(size=state.position.size)))

    def velocity(self, momentum: Array) -> Array:
        return _times(self.inverse, momentum)

    def energy(self, state: State) -> float:
        """H, taken as infinite wherever it is no number, so that such a state is never accepted."""
        energy = state.momentum @ self.velocity(state.momentum) / 2 - state.log_density
        return float(energy) if np.isfinite(energy) else np.inf


def _times(matrix_or_diagonal: Array, vector: Array) -> Array:
    if matrix_or_diagonal.ndim == 2:
        return matrix_or_diagonal @ vector
    return matrix_or_diagonal * vector


def leapfrog(system: Hamiltonian, state: State, step_size: float, steps: int = 1) -> State:
    """Half a step in momentum, a whole one in position, and half a step in momentum again."""
    for _ in range(steps):
        momentum = state.momentum + step_size / 2 * state.gradient
        state = system.state(state.position + step_size * system.velocity(momentum), momentum)
        state = state._replace(momentum=momentum + step_size / 2 * state.gradient)
        if not np.isfinite(state.log_density):
            break  # the density is zero here, so the trajectory will be rejected
    return state


class Move(NamedTuple):
    state: State
    acceptance: float  # the probability of accepting, which is less noisy than the outcome
    diverged: bool


def hmc_step(
    system: Hamiltonian, state: State, step_size: float, rng: Generator, steps: int
) -> Move:
    """One trajectory, whose end is accepted with probability min(1, exp(-energy error))."""
    start = system.kick(state, rng)
    end = leapfrog(system, start, step_size, steps)
    error = system.energy(end) - system.energy(start)
    acceptance = np.exp(min(0.0, -error))
    return Move(end if rng.random() < acceptance else start, acceptance, error > DIVERGENCE)


@dataclass
class DualAveraging:
    """Steer the step size towards a target acceptance (Hoffman and Gelman 2014, section 3.2).

    The search is centred on `guess`, not on ten times it as in their paper: a short warm-up has
    no time to come back from there.
    """

    guess: float
    target: float
    count: int = 0
    shortfall: float = 0.0  # the sum of (target - acceptance)
    log_average: float = 0.0

    def update(self, acceptance: float) -> float:
        """The step size to try next. The constants are their gamma, t0 and kappa."""
        self.count += 1
        self.shortfall += self.target - acceptance
        shift = np.sqrt(self.count) / 0.05 * self.shortfall / (self.count + 10)
        log_step = np.log(self.guess) - shift
        self.log_average += self.count**-0.75 * (log_step - self.log_average)
        return float(np.exp(log_step))

    @property
    def settled(self) -> float:
        """The step size to keep once warm-up is over."""
        return float(np.exp(self.log_average)) if self.count else self.guess


def first_step_size(system: Hamiltonian, state: State, rng: Generator) -> float:
    """The largest power of two at which one leapfrog step is accepted more often than not."""
    start = system.kick(state, rng)
    for step_size in 2.0 ** np.arange(10, -60, -1):
        if system.energy(leapfrog(system, start, step_size)) - system.energy(start) < np.log(2):
            break
    return float(step_size)


@dataclass(frozen=True)
class Run:
    """The draws are shaped (chain, draw, dimension). The rest hold one value for each chain."""

    draws: Array
    acceptance: Array  # the mean after warm-up
    divergences: Array  # the count after warm-up
    step_size: Array
    gradients: Array  # the count, warm-up included

    @property
    def stuck(self) -> bool:
        """Did some chain hardly move? Its draws then agree with each other, and mean nothing."""
        frozen = self.draws.shape[1] > 1 and np.all(self.draws == self.draws[:, :1], axis=(1, 2))
        return bool(np.any((self.acceptance < STUCK) | frozen))

    @classmethod
    def of(cls, chains: "list[Run]") -> "Run":
        """Several runs, side by side, as one."""
        columns = zip(*(vars(run).values() for run in chains), strict=True)
        return cls(*map(np.concatenate, columns))


@np.errstate(all="ignore")  # overflow along a trajectory is a divergence, and is counted as one
def run_chain(
    system: Hamiltonian,
    start: Array,
    rng: Generator,
    *,
    transition: Callable[..., Move],
    draws: int,
    warmup: int,
    target: float = 0.7,
    step_size: float | None = None,
    jitter: float = 0.3,
    learn_mass: bool = False,
) -> Run:
    """Warm up: tune the step size, and keep no draws. Then draw, with everything held fixed."""

    def advance(state: State, step_size: float) -> Move:
        # Trajectories of one fixed length may come back to where they began, every time.
        return transition(system, state, step_size * rng.uniform(1 - jitter, 1 + jitter), rng)

    state = system.state(start, np.zeros_like(start))
    step_size = step_size or first_step_size(system, state, rng)
    tuner, visited = DualAveraging(step_size, target), []
    for i in range(1, warmup + 1):
        state, acceptance, _ = advance(state, step_size)
        step_size = tuner.update(acceptance)
        if learn_mass:  # three times, set the mass to 1 / the variance of the recent positions
            visited.append(state.position)
            if i >= 25 and i in (warmup // 8, warmup // 4, warmup // 2):
                variance = np.var(visited[i // 2 :], axis=0)
                system.set_mass(1 / np.where(variance > 0, variance, system.inverse))
                step_size = first_step_size(system, state, rng)
                tuner = DualAveraging(step_size, target)

    positions, accepted, divergences = np.empty((draws, start.size)), 0.0, 0
    for i in range(draws):
        state, acceptance, diverged = advance(state, tuner.settled)
        positions[i] = state.position
        accepted += acceptance
        divergences += diverged
    results = positions, accepted / draws, divergences, tuner.settled, system.gradients
    return Run(*(np.array([result]) for result in results))


# ==================================================================================================
# The rest can wait: several chains in one call, NUTS, diagnostics, and checks.
# ==================================================================================================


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

    start      one vector for all chains, or one row a chain
    sampler    "hmc" takes `steps` leapfrog steps a draw; "nuts" chooses, below 2^`doublings`
    target     the acceptance that warm-up aims for, starting from `step_size` if one is given
    mass       a matrix, its diagonal or a number; by default warm-up learns a diagonal
    jitter     each trajectory's step size varies at random by up to this share
    jobs       how many processes share the chains
    """
    transitions = {
        "hmc": partial(hmc_step, steps=steps),
        "nuts": partial(nuts_step, doublings=doublings),
    }
    if sampler not in transitions:
        raise ValueError(f"sampler must be 'hmc' or 'nuts', not {sampler!r}")
    counts = dict(draws=draws, warmup=warmup, chains=chains, steps=steps, doublings=doublings)
    _check_options(target, step_size, jitter, counts)
    starts = _checked_starts(log_density, start, chains)
    first_mass = 1.0 if mass is None else _checked_mass(mass, starts.shape[1])
    chain = partial(
        run_chain,
        transition=transitions[sampler],
        draws=draws,
        warmup=warmup,
        target=target,
        step_size=step_size,
        jitter=jitter,
        learn_mass=mass is None,
    )
    streams = np.random.default_rng(seed).spawn(chains)
    tasks = [
        partial(chain, Hamiltonian(log_density, first_mass), position, rng)
        for position, rng in zip(starts, streams, strict=True)
    ]
    run = Run.of(in_parallel(tasks, jobs))
    if run.stuck:
        message = (
            f"A chain is stuck (acceptance {run.acceptance.min():.2f}), so its draws mean nothing: "
            "try more warmup, a smaller step_size, or another start."
        )
        warnings.warn(message, stacklevel=2)
    if run.divergences.any():
        message = (
            f"{run.divergences.sum()} trajectories diverged after warm-up, so the draws may miss "
            "part of the density: try a higher target, or rewrite it with no walls or funnels."
        )
        warnings.warn(message, stacklevel=2)
    return run


# ---- NUTS: let the trajectory grow until it turns back on itself ----


class Path(NamedTuple):
    """A stretch of trajectory, and one state drawn from it."""

    first: State
    last: State
    choice: State
    log_weight: float  # of the sum of exp(-H) over its states
    momentum: Array  # the sum over its states
    ended: bool  # it has turned back or diverged


def nuts_step(
    system: Hamiltonian, state: State, step_size: float, rng: Generator, doublings: int
) -> Move:
    """The No-U-Turn sampler (Hoffman and Gelman 2014), in the form of Betancourt (2017)."""
    start = system.kick(state, rng)
    start_energy = system.energy(start)
    errors: list[float] = []

    def turned(first: State, last: State, momentum: Array) -> bool:
        span = system.velocity(momentum)
        return bool(span @ first.momentum <= 0 or span @ last.momentum <= 0)

    def beyond(edge: State, direction: int, depth: int) -> Path:
        """The 2^depth states beyond `edge`."""
        if depth == 0:
            new = leapfrog(system, edge, direction * step_size)
            errors.append(system.energy(new) - start_energy)
            return Path(new, new, new, -errors[-1], new.momentum, errors[-1] > DIVERGENCE)
        half = beyond(edge, direction, depth - 1)
        return half if half.ended else double(half, direction, depth - 1, favour_new=False)

    def double(old: Path, direction: int, depth: int, favour_new: bool) -> Path:
        new = beyond(old.last if direction > 0 else old.first, direction, depth)
        if new.ended:  # from inside it we could not have come back here, so none of it may count
            return old._replace(ended=True)
        log_weight = np.logaddexp(old.log_weight, new.log_weight)
        # Favouring the new half carries the chain further, and leaves the density as it is.
        log_chance = new.log_weight - (old.log_weight if favour_new else log_weight)
        choice = new.choice if rng.random() < np.exp(log_chance) else old.choice
        a, b = (old, new) if direction > 0 else (new, old)
        momentum = a.momentum + b.momentum
        ended = (  # a turn can hide where the halves meet, so try each with a state of the other
            turned(a.first, b.last, momentum)
            or turned(a.first, b.first, a.momentum + b.first.momentum)
            or turned(a.last, b.last, a.last.momentum + b.momentum)
        )
        return Path(a.first, b.last, choice, log_weight, momentum, ended)

    path = Path(start, start, start, 0.0, start.momentum, False)
    for depth in range(doublings):
        path = double(path, rng.choice([-1, 1]), depth, favour_new=True)
        if path.ended:
            break
    return Move(path.choice, np.exp(-np.maximum(errors, 0)).mean(), max(errors) > DIVERGENCE)


# ---- Diagnostics, of draws shaped (chain, draw, ...) ----


def rhat(draws: ArrayLike) -> Array:
    """Split R-hat: the spread of all draws over the spread within half a chain. Near 1 is good."""
    _, within, overall = _split(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(within > 0, np.sqrt(overall / within), np.inf)


def ess(draws: ArrayLike) -> Array:
    """Effective sample size: how many independent draws would give as good a mean."""
    halves, within, overall = _split(draws)
    chains, n = halves.shape[:2]
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * n, axis=1)
    covariance = np.fft.irfft(abs(spectrum) ** 2, axis=1)[:, :n].mean(axis=0) / n  # at each lag
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - covariance) / overall
    correlation[0] = 1
    # Sums of neighbouring lags are positive and falling; the rest is noise (Geyer 1992).
    # One more even lag is kept, or draws that alternate would look better than they are.
    pairs = correlation[0 : n - 1 : 2] + correlation[1:n:2]
    kept = np.minimum.accumulate(np.maximum(pairs, 0))
    first_dropped = np.where(np.cumsum(kept == 0, axis=0) == 1, correlation[0 : n - 1 : 2], 0)
    time = 2 * kept.sum(axis=0) - 1 + np.maximum(first_dropped, 0).sum(axis=0)
    return np.where(within > 0, chains * n / np.maximum(time, 1 / np.log10(chains * n)), 0.0)


def _split(draws: ArrayLike) -> tuple[Array, Array, Array]:
    """The half chains, the variance within one, and the variance over all."""
    draws = np.asarray(draws, dtype=float)
    if draws.ndim < 2 or draws.shape[1] < 4:
        raise ValueError(f"need (chain, draw, ...) with at least 4 draws, not {draws.shape}")
    n = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :n], draws[:, -n:]])
    within = (halves - halves[:, :1]).var(axis=1, ddof=1).mean(axis=0)  # exactly 0 if stuck
    return halves, within, (n - 1) / n * within + halves.mean(axis=1).var(axis=0, ddof=1)


# ---- Other processes ----


def in_parallel(tasks: Sequence[Callable[[], Any]], jobs: int, **options: Any) -> list[Any]:
    """Call each task. Whatever joblib's back end, use no threads: autograd cannot share a trace."""
    if jobs == 1:
        return [task() for task in tasks]
    calls = [delayed(packed(task))() for task in tasks]
    return list(Parallel(jobs, backend="loky", require=None, **options)(calls))


def packed(task: Callable[[], Any]) -> Callable[[], Any]:
    """The same task, in a form that another process can call and autograd can differentiate."""
    parcel = io.BytesIO()
    try:
        _Packer(parcel).dump(task)
    except (pickle.PicklingError, TypeError) as error:
        message = f"your functions cannot be sent to other processes ({error}): pass jobs=1"
        raise ValueError(message) from error
    return partial(_unpack_and_call, parcel.getvalue())


def _unpack_and_call(parcel: bytes) -> Any:
    return pickle.loads(parcel)()


class _Packer(cloudpickle.Pickler):
    """A copy of an autograd function has no derivative. So send its name, or its derivative too."""

    def reducer_override(self, thing: Any) -> Any:
        if not (isinstance(thing, FunctionType) and hasattr(thing, "_is_autograd_primitive")):
            return super().reducer_override(thing)
        for module in [name for name in sys.modules if name.startswith("autograd.")]:
            for name, member in vars(sys.modules[module]).items():
                if member is thing:
                    return pkgutil.resolve_name, (f"{module}:{name}",)
        return primitive, (vars(thing)["fun"],), primitive_vjps.get(thing), None, None, _set_vjp


def _set_vjp(function: Callable[..., Any], vjp: Callable[..., Any]) -> None:
    primitive_vjps[function] = vjp


# ---- Checks on the arguments of `sample` ----


def _check_options(
    target: float, step_size: float | None, jitter: float, counts: dict[str, int]
) -> None:
    for name, count in counts.items():
        least = 0 if name == "warmup" else 1
        if not isinstance(count, int | np.integer) or count < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}")
    if not 0 < target < 1:
        raise ValueError(f"target must lie between 0 and 1, not {target}")
    if not 0 <= jitter < 1:
        raise ValueError(f"jitter must be at least 0 and below 1, not {jitter}")
    if step_size is not None and not 0 < step_size < np.inf:
        raise ValueError(f"step_size must be positive and finite, not {step_size}")


def _checked_starts(log_density: Callable[[Array], Any], start: ArrayLike, chains: int) -> Array:
    starts = np.atleast_2d(np.asarray(start, dtype=float))
    if starts.ndim > 2 or len(starts) not in (1, chains) or starts.size == 0:
        raise ValueError(f"start must be a vector or {chains} rows, not shaped {np.shape(start)}")
    for position in starts:
        with np.errstate(all="ignore"):
            if np.size(log_density(position)) != 1:
                raise ValueError("log_density must return one number: sum its terms")
            value, gradient = value_and_grad(log_density)(position)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise ValueError("log_density or its gradient is not finite at start: start elsewhere")
    return np.broadcast_to(starts, (chains, starts.shape[1])).copy()


def _checked_mass(mass: ArrayLike, size: int) -> Array:
    mass = np.asarray(mass, dtype=float)
    if mass.shape not in ((), (size,), (size, size)):
        raise ValueError(f"mass has shape {mass.shape}, but the position has {size} entries")
    if not np.isfinite(mass).all() or np.any((np.diag(mass) if mass.ndim == 2 else mass) <= 0):
        raise ValueError("mass must be finite and positive definite")
    if mass.ndim == 2 and abs(mass - mass.T).max() > 1e-8 * mass.max():
        raise ValueError("mass must be symmetric")
    return mass
