"""From the arguments of `solve` to a saved `Solution`.

members.py      what one chain does in one iteration
workers.py      the processes that share the chains
judging.py      the verdict and the warnings, in the user's units
runner.py       what `solve` hands to the loop, and the bookkeeping around it
"""
