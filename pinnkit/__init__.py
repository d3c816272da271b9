"""What `bplpinn.solve` puts around the loop. It is optional reading, and only `plots` is public.

taylor.py     speed: the network's derivatives by Taylor series
safeguards/   checks, units, rough data, added points, and the verdict
inverse/      unknown coefficients from measurements
baselines.py  the ordinary PINN loss, Adam and L-BFGS
running/      settings, each chain's work, files and resuming
plots.py      pictures
cli.py        the command line
"""

__all__: list[str] = []
