"""The settings of a process that does one command's work and ends."""

import atexit
import ctypes
import gc
import os
import platform
from functools import cache

ALLOCATIONS = 100_000
M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3
MB = 2**20
LARGE_PROCESS_MB = 1200


def tune_process() -> None:
    """It limits the threads only of a NumPy that is not imported yet, and of child processes."""
    # By default the collector walks all that Dagster imports again and again, and once more on the way out.
    gc.set_threshold(ALLOCATIONS)
    atexit.register(gc.freeze)
    # The matrices are small, so more threads would only spin. Days are spread over processes instead.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if _has_glibc():
        # By default each large array of scenarios goes back to the system, and is paged in again.
        mallopt = ctypes.CDLL(None).mallopt
        for setting, size_mb in ((M_MMAP_THRESHOLD, 16), (M_TRIM_THRESHOLD, 64), (M_TOP_PAD, 4)):
            mallopt(setting, size_mb * MB)


def free_memory(*, between_runs: bool = False) -> None:
    """Between steps, a process that has grown large gives back what it no longer uses.

    A run's input lies in Dagster's reference cycles, which only a full collection frees.
    """
    if not _has_glibc():
        return
    import resource

    import pyarrow as pa

    if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > LARGE_PROCESS_MB * 1024:
        gc.collect(2 if between_runs else 1)
        ctypes.CDLL(None).malloc_trim(0)
        pa.default_memory_pool().release_unused()


@cache
def _has_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"
