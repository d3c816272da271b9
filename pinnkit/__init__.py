"""What `bplpinn.solve` puts around the loop. It is optional reading, and only `plots` is public.

A run passes through five stages. Each folder's __init__.py lists its files.

    prepare/  once: check the problem, and choose its units, network and points
    train/    each iteration: fit, sample, add points, recover
    infer/    the posterior of any unknown coefficients
    judge/    the band and the verdict
    files/    run.npz: writing, checking and migrating it

Before them:
    base/        what the four top files lean on, such as checks on arguments
    settings.py  every setting
    presets.py   their defaults
After them:
    solution.py  the result
    run/         the steps of `solve`, which take a run through the stages
    scores.py    the error, given the true solution
    plots.py     pictures
    flags.py     the command line's flags
    plain.py     what --plain does
    cli.py       the command line

Imports run one way: base/, the top files but bplpinn.py, settings, presets, the stages in order,
the rest as listed, and bplpinn.py. Each may import only what comes before it.
"""

__all__: list[str] = []
