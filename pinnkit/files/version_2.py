"""Runs that were saved in format 2, which lacks three settings and Adam's state."""

from pinnkit.files.archive import Contents

# Such a run did none of these, in either preset, and must go on as it began.
AS_IT_BEGAN = {"equation_at_start": False, "uniform_start": False, "keep_adam": False}


def migrated(old: Contents) -> Contents:
    """The same run in format 3."""
    settings = old.record["settings"] | AS_IT_BEGAN
    return old._replace(version=3, record=old.record | {"settings": settings, "adam_steps": []})
