"""Every setting, and its defaults. Each is a keyword of `solve`, and a flag.

Distances are shares of the domain's sides. In the fast preset, sigmas and tolerances are
nondimensional (see loop/units.py); in the paper's, they are in the user's.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

import numpy as np

from bayes_pinn import ACTIVATIONS
from bplpinn import PAPER_BY_CASE, TABLE
from pinnkit.check.arguments import check_count, check_number
from pinnkit.problem import Statement

METHODS = ("bayes-pl", "bayes-no-pl", "ensemble-pl", "ensemble-no-pl", "pinn")
OPTIMIZERS = ("adam", "adam+lbfgs", "gauss-newton")


def setting(default: Any, meaning: str, *, choices: Collection[str] = (), least: int = 1) -> Any:
    """A word must be one of `choices`. A number must be positive, or may be 0 with least=0."""
    return field(default=default, metadata={"help": meaning, "choices": choices, "least": least})


@dataclass(frozen=True)
class Settings:
    """The defaults are the fast preset's, for the Bayesian method."""

    method: str = setting("bayes-pl", "how the ensemble is drawn", choices=METHODS)
    preset: str = setting("fast", "where the other defaults come from", choices=("fast", "paper"))
    seed: int = setting(0, "fixes every random choice", least=0)

    # The network
    layers: int = setting(3, "hidden layers")
    width: int = setting(20, "units in each hidden layer")
    activation: str = setting("tanh", "of the hidden units", choices=ACTIVATIONS)
    scaled: bool = setting(True, "scale x, t, u and the residuals to near 1")
    wavy_start: bool = setting(True, "large first-layer weights; sines for fast waves")
    precision: str = setting(
        "float64", "of the network in training", choices=("float64", "float32")
    )

    # The points
    initial_points: int = setting(128, "points on the initial condition")
    collocation_points: int = setting(1000, "points where the equation is enforced")
    boundary_points: int = setting(200, "points on each boundary")
    added_points: int = setting(80, "most collocation points added in an iteration", least=0)
    equation_at_start: bool = setting(False, "enforce the equation at the initial points too")

    # The posterior
    sigma_prior: float = setting(5.0, "sd of a weight (sigma_p)")
    sigma_initial: float = setting(4e-5, "sd of an initial residual (sigma_ic)")
    sigma_boundary: float = setting(1e-4, "sd of a boundary residual (sigma_bc)")
    sigma_pde: float = setting(1e-3, "sd of the equation's residual (sigma_pde)")
    sigma_label: float = setting(5e-3, "sd of a pseudo-label (sigma_pl)")

    # The loop
    iterations: int = setting(60, "most iterations")
    active_radius: float = setting(0.3, "a point this near a label is active (Delta_pde)")
    boundary_radius: float = setting(0.35, "the same, for a boundary point")
    label_radius: float = setting(0.3, "the 'near' test's distance (Delta)", least=0)
    label_tolerance: float = setting(2e-3, "the 'reliable' test's error (epsilon)")
    label_variance: float = setting(1e-6, "the 'agreed' test's variance (sigma_consens^2)")
    label: str = setting("median", "which average of the draws", choices=("median", "mean"))
    withdraw: bool = setting(True, "take back the labels that validation points contradict")
    stop_early: bool = setting(True, "stop once the domain is covered, or the labels stop growing")
    patience: int = setting(10, "iterations without growth before the loop stops")
    last_run: bool = setting(True, "end with a closer fit and more draws, with no labels")

    # The optimiser
    optimizer: str = setting("gauss-newton", "how the networks are trained", choices=OPTIMIZERS)
    first_steps: int = setting(100, "most optimiser steps in the first iteration", least=0)
    steps: int = setting(30, "most optimiser steps in each later iteration", least=0)
    last_steps: int = setting(40, "most optimiser steps of the final fit", least=0)
    learning_rate: float = setting(1e-3, "Adam's rate")

    # The sampler
    chains: int = setting(2, "Markov chains, or networks in a deep ensemble")
    separate_starts: bool = setting(True, "give each chain its own initial weights")
    sampler: str = setting("hmc", "how a trajectory's length is set", choices=("hmc", "nuts"))
    warmup: int = setting(8, "warm-up draws of a chain in each iteration", least=0)
    draws: int = setting(8, "kept draws of a chain in each iteration")
    leapfrog_steps: int = setting(4, "steps in a trajectory; NUTS takes under twice as many")
    last_draws: int = setting(20, "final draws of each chain; 1,000 with unknowns")
    last_leapfrog_steps: int = setting(4, "steps in a trajectory of the final draws")
    target_acceptance: float = setting(0.7, "what dual averaging aims for")
    jitter: float = setting(0.3, "share by which the step size varies at random", least=0)
    mass_matrix: bool = setting(True, "use the posterior's curvature as the mass matrix")

    @property
    def bayesian(self) -> bool:
        return self.method.startswith("bayes")

    @property
    def labels_count(self) -> bool:
        """Do pseudo-labels enter the posterior (PL), or only grow the region (No-PL)?"""
        return self.method in ("bayes-pl", "ensemble-pl")

    @property
    def gauss_newton(self) -> bool:
        return self.optimizer == "gauss-newton"


# What a user is likely to change. `--help` shows these, and `--help-all` the rest.
MAIN = (
    "method", "preset", "seed", "layers", "width", "collocation_points", "iterations",
    "label_radius", "label_variance", "optimizer", "chains", "sampler", "last_draws",
)  # fmt: skip

# Pieces choose their own sizes and tolerances, and take only these.
FOR_PIECES = ("seed", "chains", "last_draws")
# Another choice for one of these asks for the paper's network, even where pieces would do better.
ASK_FOR_THE_NETWORK = ("method", "preset", "activation", "optimizer", "sampler")


# ---- Checking a value ----

FIELDS = {f.name: f for f in fields(Settings)}
KEYWORDS_OF_SOLVE = "guess jobs out resume overwrite quiet callback max_seconds"
SHARES = ("target_acceptance", "jitter")


def checked(name: str, value: Any) -> Any:
    """The value as the setting's own type, or an error that says what is wanted."""
    if name not in FIELDS:
        raise ValueError(f"there is no setting {name!r}: {_suggestion(name)}")
    kind: Any = type(FIELDS[name].default)
    rules = FIELDS[name].metadata
    if kind is str and value not in list(rules["choices"]):
        raise ValueError(f"{name} must be one of {', '.join(rules['choices'])}, not {value!r}")
    if kind is bool and not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    if kind is not bool and isinstance(value, bool):
        value = str(value)  # Python counts True as 1, but whoever passes it here has made a slip.
    if kind is int:
        check_count(name, value, rules["least"])
    if kind is float:
        check_number(name, value, rules["least"] == 0, below=1 if name in SHARES else np.inf)
    return kind(value)


def _suggestion(name: str) -> str:
    guesses = get_close_matches(name, [*FIELDS, *KEYWORDS_OF_SOLVE.split()])
    if guesses:
        return f"did you mean {guesses[0]!r}?"
    return f"choose from {', '.join(FIELDS)}"


# ---- The defaults that depend on the preset, the method, the optimiser or the problem's shape ----

Choices = dict[str, Any]

# The lesson's column for the paper, and what the kit adds switched off. The paper says nothing of
# the precision, so that follows its baseline, by Haitsiukevich and Ilin.
PAPER: Choices = {name: paper for name, (paper, _) in TABLE.items() if name in FIELDS} | dict(
    scaled=False, added_points=0, last_run=False, last_draws=100, last_leapfrog_steps=128,
    precision="float32",
)  # fmt: skip
# The ensembles are Haitsiukevich and Ilin's, whose code bounds the square of the error by epsilon.
PAPER_ENSEMBLE: Choices = dict(
    chains=5, separate_starts=True, label_tolerance=PAPER["label_tolerance"] ** 0.5
)

# Adam's epochs. The first two are the paper's, and the third is from Haitsiukevich and Ilin.
EPOCHS_BEFORE_SAMPLING = 4000
EPOCHS_AN_ITERATION = 5000  # of an ensemble
EPOCHS_A_LATER_ITERATION = 1000  # of an ensemble in the paper preset, if it has no L-BFGS
EPOCHS_OF_A_PINN = 20_000  # in the fast preset
GAUSS_NEWTON_STEPS_OF_A_PINN = 300  # about as many as a whole run of the loop takes

DRAWS_OF_A_COEFFICIENT = 1000  # An interval needs more than a mean does, and they are cheap.

# The plain PINN is the same loop, with one network, fitted once, and every point active.
PINN: Choices = dict(
    chains=1, iterations=1, active_radius=10.0, boundary_radius=10.0, label_radius=0.0,
    withdraw=False, added_points=0, last_run=False,
)  # fmt: skip


def settings_for(problem: Statement, **chosen: Any) -> Settings:
    """The user's choices, over the defaults. Each later default takes the place of an earlier."""
    chosen = {name: checked(name, value) for name, value in chosen.items()}
    paper = chosen.get("preset") == "paper"
    defaults = PAPER if paper else {}
    so_far = Settings(**(defaults | chosen))  # The method and the optimiser are now settled.

    if not so_far.gauss_newton:
        defaults = defaults | _adams_epochs(so_far)
    if problem.unknowns:
        defaults = defaults | dict(last_draws=DRAWS_OF_A_COEFFICIENT)
    if paper and so_far.gauss_newton:  # The table's steps are Adam's.
        defaults = defaults | dict(first_steps=Settings.first_steps, steps=Settings.steps)
    if so_far.method == "pinn":
        steps = GAUSS_NEWTON_STEPS_OF_A_PINN if so_far.gauss_newton else EPOCHS_OF_A_PINN
        defaults = defaults | dict(first_steps=steps)
    if paper:
        defaults = defaults | _the_papers_case(problem.name, so_far)
    if so_far.method == "pinn":
        _refuse_a_loop(chosen)
        defaults = defaults | PINN
    return Settings(**(defaults | chosen))


def tuned(problem: Statement, settings: Settings) -> list[str]:
    """The network's settings that are not at their defaults."""
    ours, defaults = vars(settings), vars(settings_for(problem))
    return [name for name in FIELDS if ours[name] != defaults[name] and name not in FOR_PIECES]


def _refuse_a_loop(chosen: Choices) -> None:
    for name, value in chosen.items():
        if value != PINN.get(name, value):
            raise ValueError(
                f"method='pinn' fits one network, once, at every point, so it cannot take "
                f"{name}={value!r}: leave that out, or use method='ensemble-pl'"
            )


def _adams_epochs(settings: Settings) -> Choices:
    """Chains are fitted only before their first draws, and an ensemble in every iteration."""
    if settings.bayesian:
        return dict(first_steps=EPOCHS_BEFORE_SAMPLING, steps=0, last_steps=0)
    return dict.fromkeys(("first_steps", "steps", "last_steps"), EPOCHS_AN_ITERATION)


def _the_papers_case(name: str, settings: Settings) -> Choices:
    case = PAPER | PAPER_BY_CASE.get(name, {})
    iterations = case["iterations"]
    choices = dict({} if settings.bayesian else PAPER_ENSEMBLE, iterations=iterations)
    if settings.gauss_newton:
        return choices
    if settings.method == "pinn":  # It gets as many epochs as one network of an ensemble does.
        choices["first_steps"] = EPOCHS_AN_ITERATION + EPOCHS_A_LATER_ITERATION * (iterations - 1)
    elif settings.bayesian:
        choices["first_steps"] = case["first_steps"]
    elif settings.optimizer == "adam":
        choices["steps"] = EPOCHS_A_LATER_ITERATION
    return choices
