"""Stage 3, if there are unknown coefficients: their posterior.

*z* holds the unknowns, transformed so that each prior is a standard normal. *theta* is the weights
followed by z. A *gap* is a prediction minus its reading.

first_fit.py  before the loop: fits from many starts
posterior.py  one chain over the unknowns, with the weights following them
refits.py     the network as a solver, for given unknowns
emulator.py   a quick stand-in for refitting the network
swarm.py      many short HMC chains side by side
rounds.py     sampling on the emulator, testing it, and improving it
"""
