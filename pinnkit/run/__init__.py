"""The steps of `bplpinn.solve`, which take a run through the five stages.

options.py    the arguments that are not settings, checked
beginning.py  a new run, or one that is resumed
journal.py    the solution so far: its checkpoints, progress bar and callback
last_run.py   after the loop, the draws that the result is made of
"""
