"""Share tasks among worker processes."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import Parallel, delayed

from pinnkit.base.parcels import packed


def in_parallel(tasks: Sequence[Callable[[], Any]], jobs: int, **options: Any) -> list[Any]:
    """Call each task. Whatever joblib's back end, use no threads: autograd cannot share a trace."""
    if jobs == 1:
        return [task() for task in tasks]
    calls = [delayed(packed(task))() for task in tasks]
    return list(Parallel(jobs, backend="loky", require=None, **options)(calls))
