"""What the four teaching files lean on. It imports none of them, and is handed what it needs.

For pdes.py:
    names.py           what a name such as u_xx or left means
    residuals.py       the user's functions, read as residuals
    starts.py          initial values, read as residuals
    tables.py          a curve through a table of initial values
    measurements.py    readings of a field
    number_checks.py   checks on numbers and columns of numbers
    problem_checks.py  checks on what a problem is made of
    references.py      reference solutions that have no closed form
For hmc.py:
    nuts.py            the No-U-Turn sampler
    sampler_checks.py  checks on the arguments of `sample`
    processes.py       tasks shared among worker processes
    parcels.py         a task packed so that a worker can still differentiate it
For bplpinn.py:
    queries.py         the arguments of `predict`
"""
