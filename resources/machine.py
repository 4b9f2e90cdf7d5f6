"""How much work this machine can take on at once."""

import os
from contextlib import suppress
from pathlib import Path

RUN_GB, PORTFOLIO_GB = 1.3, 0.15
"""What a run of days needs at most, and what each portfolio adds."""
MEMORY_SHARE = 0.5
CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_gb() -> float | None:
    """The machine's, or its container's if that is less. None where the system does not say."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(file).read_text(encoding="ascii")))
    return min(sizes) / 1e9 if sizes else None


def default_workers(portfolios: int) -> int:
    """One for each core, as far as half of the memory goes."""
    import joblib  # which a run with `--workers` does not need

    each_gb = RUN_GB + PORTFOLIO_GB * portfolios
    fit = int(MEMORY_SHARE * (memory_gb() or 8) / each_gb)
    return max(1, min(joblib.cpu_count(), fit))
