"""The settings of a process that does one command's work and ends."""

import atexit
import ctypes
import gc
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.abc import MetaPathFinder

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
    # Arrow's allocator would give pages back within one step, only to ask for them again.
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "2000")
    if _has_glibc():
        # By default each large array of scenarios goes back to the system, and is paged in again.
        mallopt = ctypes.CDLL(None).mallopt
        for setting, size_mb in ((M_MMAP_THRESHOLD, 16), (M_TRIM_THRESHOLD, 64), (M_TOP_PAD, 4)):
            mallopt(setting, size_mb * MB)


@contextmanager
def importing() -> Iterator[None]:
    """What is made within this block lasts as long as the process, so the collector never walks it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def skip_optional_imports() -> None:
    """Arrow looks for pandas, and Numba for BLAS, only to be ready. Have each find nothing, once.

    Both can still be imported afterwards. This is for a process that hands Arrow no data frame.
    """
    sys.meta_path.insert(0, hiding := _Hiding("pandas", "scipy.linalg", "cffi"))
    try:
        import_module("pyarrow").array([])
        import_module("numba.np.arraymath")
        import_module("numba.core.typing.cffi_utils")
    finally:
        sys.meta_path.remove(hiding)


class _Hiding(MetaPathFinder):
    """Makes some modules seem not to be installed, unless they are loaded already."""

    def __init__(self, *modules: str) -> None:
        self._modules = modules

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name in self._modules:
            raise ModuleNotFoundError(name, name=name)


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
