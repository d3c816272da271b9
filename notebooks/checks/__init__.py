"""`@checked` marks an exercise, and `my` is the method with the student's answers in it.

workbook.py   my_method.py, where right answers are kept from one notebook to the next
marking.py    how a check compares, and how it complains
network.py    the checks of notebooks 1, 2 and 7
sampler.py    those of notebooks 3 to 6
loop.py       those of notebooks 9 and 10
equations.py  those of notebook 12
"""

import traceback
from collections.abc import Callable

import more_solutions

from checks import equations, loop, network, sampler, workbook
from checks.marking import Mistake
from checks.workbook import my

__all__ = ["checked", "my"]

OF_THE_METHOD = network.CHECKS | sampler.CHECKS | loop.CHECKS
CHECKS = OF_THE_METHOD | equations.CHECKS


def checked(answer: Callable) -> Callable:
    """Say whether an answer is right. If it is not, return one that is, so the notebook goes on."""
    name = answer.__name__
    if name not in CHECKS:
        raise ValueError(f"no exercise is called {name!r}: keep the name that the function had")
    mistake = _mistake_in(answer)
    if mistake:
        print(f"✗ Not yet. {mistake}\n  Until then, `{name}` stays as it was, so you can go on.")
        return getattr(my if name in OF_THE_METHOD else more_solutions, name)
    if name not in OF_THE_METHOD:
        print(f"✓ {name} is right.")
        return answer
    workbook.keep(answer)
    print(f"✓ {name} is right. It is now in {workbook.PATH.name}.")
    return getattr(my, name)


def _mistake_in(answer: Callable) -> str | None:
    """A piece of the method is tried in the place where it will run."""
    name = answer.__name__
    try:
        if name in OF_THE_METHOD:
            answer = getattr(workbook.draft_with(answer), name)
        CHECKS[name](answer)
    except NotImplementedError:
        return "Write your code in place of `raise NotImplementedError`."
    except Mistake as mistake:
        return str(mistake)
    except Exception as error:
        return _in_words(error, answer)
    return None


def _in_words(error: Exception, answer: Callable) -> str:
    code = answer.__code__
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f.line for f in frames if (f.filename, f.name) == (code.co_filename, code.co_name)]
    where = f"The line `{lines[-1]}`" if lines else "It"
    words = f"{where} raised {type(error).__name__}: {error}"
    if isinstance(error, NameError) and answer.__name__ in OF_THE_METHOD:
        words += (
            f". Your function runs inside {workbook.PATH.name}, so leave out any `my.`, and put "
            "other imports or helpers inside the function."
        )
    return words
