"""A supplied forecast's errors of timing: wind that comes early, late or less abruptly than it says."""

import numpy as np

from windbid.arrays import Floats, Ints, runs
from windbid.days import HOUR, Periods

SHIFTS_HOURS = np.array([-3, -2, -1, 1, 2, 3])
RIDGE_PU = 0.3
"""In squared capacities. A few weeks of ordinary ramps outweigh it."""
MOST_MOVE_PU = 0.1
"""A sheer step is likelier an outage that the supplier knows of than weather, so little of it is blurred."""


def _steps_mw(forecast_mw: Floats, periods: Periods, day: Ints) -> Floats:
    """By period and shift, how much more is forecast then. Other days have other issues, and are not used."""
    first, count = runs(day)
    lowest, highest = (each.repeat(count)[:, None] for each in (first, first + count - 1))
    other = np.searchsorted(periods.start, periods.start[:, None] + SHIFTS_HOURS * HOUR)
    steps_mw = forecast_mw[other.clip(lowest, highest)] - forecast_mw[:, None]
    return np.where(np.isnan(steps_mw), 0.0, steps_mw)


def fit_timing(
    forecast_mw: Floats, outcome_mw: Floats, hours: Periods, day: Ints, capacity_mw: float
) -> Floats:
    """The weight of each shift, from a ridge regression in which the forecast's level has its own terms."""
    error_pu = (outcome_mw - forecast_mw) / capacity_mw
    seen, level_pu = ~np.isnan(error_pu), forecast_mw / capacity_mw
    steps_pu = _steps_mw(forecast_mw, hours, day) / capacity_mw
    terms = np.c_[steps_pu, level_pu, np.ones(len(day))][seen]
    ridge = np.diag(np.r_[np.full(len(SHIFTS_HOURS), RIDGE_PU), 1e-9, 1e-9])
    weights = np.linalg.solve(terms.T @ terms + ridge, terms.T @ error_pu[seen])
    return np.asarray(weights[: len(SHIFTS_HOURS)])


def retimed_mw(
    forecast_mw: Floats, periods: Periods, day: Ints, weights: Floats, capacity_mw: float
) -> Floats:
    """Each value moved towards its neighbours in the day. A forecast of nothing stays."""
    most_mw = MOST_MOVE_PU * capacity_mw
    move_mw = (_steps_mw(forecast_mw, periods, day) * weights).sum(axis=1).clip(-most_mw, most_mw)
    return np.asarray(np.maximum(forecast_mw + move_mw * (forecast_mw > 0), 0))
