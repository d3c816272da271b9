"""Stage 3, if there are unknown coefficients: their posterior.

posterior.py  HMC over the unknowns, with the weights following them
emulator.py   a quick stand-in for refitting the network
table.py      the draws in print
"""
