"""Stage 4: how far can the result be trusted? Decided from the run alone, never from the truth.

band.py      the error that all draws share, which their spread misses
checks.py    checks on the fit, at points that training never saw
unknowns.py  checks on the unknowns and the readings
verdict.py   all their findings, as a verdict in the user's units
"""
