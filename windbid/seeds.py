"""Random streams that give a day the same result in any run."""

import hashlib
from datetime import date

import numpy as np


def seeded(portfolio: str, day: date, seed: int, purpose: str) -> np.random.Generator:
    """A stream that depends on the portfolio and day, and not on the run."""
    digest = hashlib.sha256(repr((portfolio, day.isoformat(), seed, purpose)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16]))
