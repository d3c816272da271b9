"""Stage 1, done once: from a problem and its settings to a `Setup`. Start with setup.py.

Is the problem sound?
    probes.py      the initial state, on a grid of probes
    checks.py      can the user's functions be evaluated and differentiated?
    advice.py      what to say if they cannot
    linearised.py  the conditions near the initial state, on which all that follows rests
    waves.py       how a small wave grows and travels under the linearised equations
    posedness.py   is there one solution, and is it the one that was meant?
    walls.py       has each wall the conditions that it needs?
In which units?
    units.py       natural units, and the way to and from them
    pace.py        how quickly the fields will change
    estimates.py   a first guess at how large they will be
    priors.py      each unknown as a function of a standard normal
    scaling.py     the problem restated in those units
With which network, and at which points?
    breaks.py      where the problem's data jump or have a kink
    rough.py       what becomes of each such break
    inputs.py      network inputs that are rough in the same way
    network.py     a network that suits the problem's waves
    points.py      the first points
    limits.py      sizes that would exhaust memory
And besides:
    setup.py       all of this, in order
    measures.py    a few small formulas that this stage and later ones share
"""
