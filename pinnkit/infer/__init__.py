"""The posterior of any unknown coefficients.

*z* holds the unknowns, transformed so that each prior is a standard normal. *theta* is the weights
followed by z. A *gap* is a prediction minus its reading.

first_fit.py  before the loop: fits to the readings, from many starts
posterior.py  after it: one chain over the unknowns, with the weights following them
emulator.py   a quick stand-in for refitting the network, and the sampler that runs on it
"""
