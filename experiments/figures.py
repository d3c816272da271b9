"""The paper's three figures, and the README's animation.

Convection uses the fast preset at the paper's strides. Reaction uses the paper preset: the early
iterations that experiments/paper.py kept, so run that first.
"""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

import bplpinn
import pdes
from experiments.common import FIGURES
from experiments.paper import EARLY, folder_of
from pinnkit import plots
from pinnkit.settings import PAPER

WAVE: dict[str, Any] = {"vmin": -1, "vmax": 1, "cmap": "PuOr", "alpha": 0.8}


def picture(figure: Figure) -> Image.Image:
    """With a palette, which keeps the files small."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(128)


def growth(steps: list[bplpinn.Solution], width: float, dpi: int) -> Image.Image:
    figure = Figure((width * len(steps), 3.3), dpi=dpi, layout="constrained")
    for i, step in enumerate(steps, 1):
        ax = plots.prediction(step, figure.add_subplot(1, len(steps), i), **WAVE)
        plots.points(step, ax).set_title(f"iteration {len(step.history)}")
    return picture(figure)


def error_and_variance(steps: list[bplpinn.Solution], exact: Any, truth: bool) -> Image.Image:
    figure = Figure((4.4 * (2 + truth), 6.4), dpi=85, layout="constrained")
    for step, row in zip(steps, figure.subplots(2, 2 + truth), strict=True):
        x, t = np.meshgrid(np.linspace(*step.x, 161), np.linspace(*step.t, 121))
        (mean, sd), u = step.predict(x, t), exact(x, t)
        panels = [
            ("absolute error", abs(mean - u), "magma", LogNorm(1e-4, 1, clip=True)),
            ("variance", sd**2, "magma", LogNorm(1e-8, 1, clip=True)),
            ("true u", u, "viridis", None),
        ]
        for ax, (name, values, colours, norm) in zip(row, panels, strict=False):
            figure.colorbar(ax.pcolormesh(t, x, values, cmap=colours, norm=norm), ax=ax, label=name)
            plots.points(step, ax, legend=False).set_title(f"{name}, iteration {len(step.history)}")
        threshold = step.settings.label_variance * step.units.scale[0] ** 2
        row[1].contour(t, x, sd**2, [threshold], colors="white")
    return picture(figure)


if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    convection: Any = pdes.convection(30)
    strides = {name: PAPER[name] for name in ("active_radius", "label_radius")}
    steps: list[bplpinn.Solution] = []
    bplpinn.solve(convection, callback=steps.append, last_run=False, **strides)

    first, *rest = (growth([step], 5.5, 75) for step in steps)
    pauses = [300] * len(rest) + [2000]
    first.save(FIGURES / "growth.gif", save_all=True, append_images=rest, duration=pauses, loop=0)
    growth([steps[0], steps[9], steps[19]], 4.6, 85).save(FIGURES / "figure-1.png")
    error_and_variance([steps[9], steps[19]], convection.exact, False).save(
        FIGURES / "figure-2.png"
    )

    folder = folder_of("bayes-pl", "reaction 5", seed=0)
    steps = [bplpinn.load(folder / f"iteration-{n}.npz") for n in EARLY]
    error_and_variance(steps, pdes.reaction(5).exact, True).save(FIGURES / "figure-3.png")
