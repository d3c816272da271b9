"""From an error inside a user's function to advice on how to mend it."""

import re

LONGEST_QUOTE = 160  # characters of the error, so that the advice stays in sight

USE_AUTOGRAD = "write `import autograd.numpy as np` in place of plain numpy"
OR_A_FORMULA = "If autograd.numpy has no such function, as for interp, use a formula that it has"
CURES = {  # a pattern in the error, and what cures it; the first that matches is given
    r"bitwise_xor|for \^": "write a power as u**2, since ^ means something else in Python",
    "truth value": "use np.where(condition, a, b) in place of `if`, np.maximum and np.minimum in "
    "place of max and min, and & and | in place of `and` and `or`",
    "to Python scalars|real number, not": "math and float() take one number at a time: use "
    "autograd.numpy, not math, and autograd.scipy.special for erf or gamma",
    r"VJP of \w+": "autograd has no derivative for that function: rewrite it with others",
    r"ufunc '(?!isfinite)|__array_ufunc__": "take special functions from autograd.scipy.special "
    f"in place of scipy.special if it has them, or else use a formula; and {USE_AUTOGRAD}",
    "ArrayBox|with a sequence|Cannot cast": f"{USE_AUTOGRAD}. {OR_A_FORMULA}",
}


def explained(error: Exception) -> str:
    """The error in brackets, and then its cure."""
    text = f"{type(error).__name__}: {error}"
    quote = " ".join(text.split())[:LONGEST_QUOTE]
    for pattern, cure in CURES.items():
        if re.search(pattern, text):
            return f"({quote}): {cure}"
    return f"({quote}): it must return one number for each point"
