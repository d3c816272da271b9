"""What makes a run right on problems in any units, and says so when it is not.

checks.py      can the user's functions be evaluated and differentiated?
linearised.py  the equations near the initial state, on which the next three rest
posedness.py   does the problem have one solution, and the one that was meant?
units.py       the same problem with every number near 1
rough.py       corners, jumps and kinks, and the network inputs that follow them
points.py      residuals at fresh points: adding points, and withdrawing labels
progress.py    where the front is, and when to give up
widths.py      how tightly each residual is held, which sets the width of the band
verdict.py     converged or not, and up to which time
"""
