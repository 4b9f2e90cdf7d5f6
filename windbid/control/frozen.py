"""Telling a meter that has frozen from a plant that really holds one value."""

import numpy as np

from windbid.arrays import Floats, runs
from windbid.days import DAY, HOUR, Periods

DOUBTED_HOURS, REFUSED_HOURS = 6, 48
READINGS_BEFORE = 24
PLATEAU_DAYS = 30


def frozen_hours(
    periods: Periods, power_mw: Floats, capacity_mw: float, limits_mw: Floats
) -> Floats:
    """For how long each reading has been repeated by a meter that moved before; else 0.

    A standstill and full power are no fault, and nor is a declared limit, or one that it has held before.
    """
    hours, (first, count) = np.zeros(len(power_mw)), runs(power_mw)
    if not len(power_mw):
        return hours
    value_mw = power_mw[first]
    is_long = periods.end[first + count - 1] - periods.start[first] > DOUBTED_HOURS * HOUR
    for n in np.flatnonzero(
        is_long & (count > 3) & (value_mw > 0.01 * capacity_mw) & (value_mw < 0.99 * capacity_mw)
    ):
        before = (np.arange(len(first)) < n) & (
            periods.start[first] > periods.start[first[n]] - PLATEAU_DAYS * DAY
        )
        moved = (before & (count == 1)).sum() >= READINGS_BEFORE
        is_declared = np.isclose(value_mw[n], limits_mw, rtol=0.02).any()
        if (
            moved
            and not is_declared
            and not (before & (count > 2) & (value_mw == value_mw[n])).any()
        ):
            rows = slice(first[n], first[n] + count[n])
            hours[rows] = np.cumsum((periods.end[rows] - periods.start[rows]) / HOUR)
    return hours
