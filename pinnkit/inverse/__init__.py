"""Unknown coefficients from measurements.

readings.py  the readings as terms of the posterior, and a first fit that starts from them
emulator.py  HMC over the unknowns, with the weights following them
report.py    the table, and the warnings about what the data can determine
"""
