"""Random draws of one portfolio's day: wind, power and reserve activation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.days import MINUTE, instants
from windbid.wakes.table import Power

ACTIVATION_WINDOW_MIN = 30
"""Reserve is called once in each half hour."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Every array has a row for each draw and a column for each period."""

    power_mw: dict[Power, Floats]
    point_mw: dict[Power, Floats]
    """Power at the forecast's mean wind; it has no rows."""
    speeds_ms: list[Floats]
    """One array for each site with a wake model."""
    directions_deg: list[Floats]
    other_mw: Floats | None
    """The power of the sites without one."""
    activation: Floats | None
    """The share of the period for which reserve is called."""


def activation_shares(
    durations: pd.DataFrame,
    rng: np.random.Generator,
    count: int,
    hours: Floats,
    *,
    as_published: bool,
) -> Floats:
    """Draws from the share of activations that are still running after each number of minutes.

    `as_published` takes the row before the one drawn, as the wake-aware paper's code does.
    """
    minutes = instants(durations["end_utc"])[::-1] / MINUTE
    calls = max(1, round(hours[0] * 60 / ACTIVATION_WINDOW_MIN))
    drawn = np.searchsorted(
        durations["value"].to_numpy()[::-1], rng.random((calls, count, len(hours)))
    )
    lengths = np.r_[np.roll(minutes, 1) if as_published else minutes, 0]
    share: Floats = lengths[drawn].sum(axis=0) / (calls * ACTIVATION_WINDOW_MIN)
    return share if as_published else np.minimum(share, 1)
