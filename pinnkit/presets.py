"""The defaults that depend on the preset, the method, the optimiser or the shape of the problem."""

from typing import Any

from pdes import Problem, space_axes
from pinnkit.settings import Settings, checked

Choices = dict[str, Any]

# The paper's Table I. docs/method.md says how we read it.
PAPER: Choices = dict(
    layers=4, width=50, scaled=False, wavy_start=False,
    initial_points=256, boundary_points=100, added_points=0,
    sigma_initial=1e-3, sigma_boundary=1e-3, sigma_pde=1e-2, sigma_label=5e-3,
    active_radius=0.1, boundary_radius=0.1, label_radius=0.05, label_tolerance=1e-3,
    label_variance=2e-4,
    withdraw=False, stop_early=False, last_run=False, optimizer="adam",
    warmup=100, draws=100, leapfrog_steps=128, last_draws=100, last_leapfrog_steps=128,
    target_acceptance=0.6, jitter=0.0, mass_matrix=False,
)  # fmt: skip
# Where the paper is silent, the set-up that it follows: that of Haitsiukevich and Ilin.
WHERE_SILENT: Choices = dict(
    equation_at_start=True, uniform_start=True, keep_adam=True, precision="float32"
)
PAPER_CHAINS: Choices = dict(chains=2, separate_starts=False)
PAPER_ENSEMBLE: Choices = dict(chains=5, separate_starts=True)
PAPER_ITERATIONS = 60
PAPER_ITERATIONS_BY_CASE = {
    "diffusion(d=5)": 80,
    "diffusion(d=10)": 100,
    "convection(beta=30)": 100,
    "convection(beta=40)": 150,
}
PAPER_FIRST_EPOCHS_BY_CASE = {"diffusion(d=10)": 40_000}  # With fewer, all its later steps failed.

# Adam's epochs. The first two are the paper's, and the third is from Haitsiukevich and Ilin.
EPOCHS_BEFORE_SAMPLING = 4000
EPOCHS_AN_ITERATION = 5000  # of an ensemble
EPOCHS_A_LATER_ITERATION = 1000  # of an ensemble in the paper preset, if it has no L-BFGS
EPOCHS_FOR_READINGS = 5000
EPOCHS_OF_A_PINN = 20_000  # in the fast preset
GAUSS_NEWTON_STEPS_OF_A_PINN = 300  # about as many as a whole run of the loop takes

# The fast preset is tuned for an interval. A line of times needs fewer points, and a box more.
# With no space, the last run makes up for its few draws by their length.
FAST_BY_SPACE_AXES: dict[int, Choices] = {
    0: dict(collocation_points=400, added_points=30, last_draws=10, last_leapfrog_steps=16),
    1: {},
    2: dict(collocation_points=2000, initial_points=400, boundary_points=300),
}

# An interval for an unknown needs more draws than a mean and an sd do. On the emulator, which
# needs Gauss-Newton, they are cheap.
FOR_UNKNOWNS: Choices = dict(last_draws=150, last_leapfrog_steps=16)
FOR_THE_EMULATOR: Choices = dict(last_draws=1000, last_leapfrog_steps=10)

# The plain PINN is the same loop, with one network, fitted once, and every point active.
PINN: Choices = dict(
    chains=1, iterations=1, active_radius=10.0, boundary_radius=10.0, label_radius=0.0,
    withdraw=False, added_points=0, last_run=False,
)  # fmt: skip


def settings_for(problem: Problem, **chosen: Any) -> Settings:
    """The user's choices, over the defaults. Each later default takes the place of an earlier."""
    chosen = {name: checked(name, value) for name, value in chosen.items()}
    paper = chosen.get("preset") == "paper"
    defaults = PAPER | WHERE_SILENT if paper else FAST_BY_SPACE_AXES[len(space_axes(problem))]
    so_far = Settings(**(defaults | chosen))  # The method and the optimiser are now settled.

    if not so_far.gauss_newton:
        defaults = defaults | _adams_epochs(problem, so_far)
    if problem.unknowns:
        defaults = defaults | (FOR_THE_EMULATOR if so_far.gauss_newton else FOR_UNKNOWNS)
    if so_far.method == "pinn":
        steps = GAUSS_NEWTON_STEPS_OF_A_PINN if so_far.gauss_newton else EPOCHS_OF_A_PINN
        defaults = defaults | dict(first_steps=steps)
        chosen = chosen | PINN
    if paper:
        defaults = defaults | _the_papers_case(problem.name, so_far)
    return Settings(**(defaults | chosen))


def _adams_epochs(problem: Problem, settings: Settings) -> Choices:
    """Chains are fitted only before their first draws, and an ensemble in every iteration."""
    if settings.bayesian:
        epochs = dict(first_steps=EPOCHS_BEFORE_SAMPLING, steps=0, last_steps=0)
    else:
        epochs = dict.fromkeys(("first_steps", "steps", "last_steps"), EPOCHS_AN_ITERATION)
    if problem.readings:
        epochs["last_steps"] = EPOCHS_FOR_READINGS
    return epochs


def _the_papers_case(name: str, settings: Settings) -> Choices:
    choices = dict(PAPER_CHAINS if settings.bayesian else PAPER_ENSEMBLE)
    iterations = PAPER_ITERATIONS_BY_CASE.get(name, PAPER_ITERATIONS)
    choices["iterations"] = iterations
    if settings.gauss_newton:
        return choices
    if settings.method == "pinn":  # It gets as many epochs as one network of an ensemble does.
        choices["first_steps"] = EPOCHS_AN_ITERATION + EPOCHS_A_LATER_ITERATION * (iterations - 1)
    elif settings.bayesian:
        choices["first_steps"] = PAPER_FIRST_EPOCHS_BY_CASE.get(name, EPOCHS_BEFORE_SAMPLING)
    elif settings.optimizer == "adam":
        choices["steps"] = EPOCHS_A_LATER_ITERATION
    return choices
