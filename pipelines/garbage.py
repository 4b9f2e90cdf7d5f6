"""Python's collector of cycles, set for a process that runs some days and ends."""

import atexit
import gc

ALLOCATIONS = 20_000


def collect_seldom() -> None:
    """By default it walks all that Dagster imports again and again, and once more on the way out."""
    gc.set_threshold(ALLOCATIONS)
    atexit.register(gc.freeze)
