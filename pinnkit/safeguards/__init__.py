"""What makes a run right on problems in any units, and says so when it is not.

points.py      residuals at fresh points: adding points, and withdrawing labels
progress.py    where the front is, and when to give up
widths.py      how tightly each residual is held, which sets the width of the band
verdict.py     converged or not, and up to which time
"""
