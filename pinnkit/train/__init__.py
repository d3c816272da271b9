"""Stage 2: grow the trusted region. Start with loop.py.

What is fitted
    model.py      the posterior and the loss, as the settings ask for them
    readings.py   measurements, as more terms of the posterior
    unknowns.py   unknown coefficients, as more values that a residual may name
    harm.py       how much each residual counts, by the solution so far
    sigmas.py     holding terms more loosely or more tightly
What one chain does
    first_fit.py  before the loop, if there are readings: fits from many starts
    staged_fit.py one of those fits
    climb.py      up to a mode
    sampling.py   around it
    polish.py     after the loop, a closer fit
    baselines.py  the paper's ordinary PINN loss, Adam and L-BFGS
What steers the run
    loop.py       what is handed to `bplpinn.grow`, and the history
    progress.py   where the front is, and when to stop
    rescale.py    each field's scale, from the solution so far
    fresh.py      residuals at points that training never saw
    growth.py     how much the equation multiplies an error
    recovery.py   what to do when the front goes wrong
Speed
    workers.py    the processes that share the chains
    speed.py      a quicker posterior
    taylor.py     the network's derivatives, from a Taylor series
"""
