"""The day's forecast, updated by the latest production."""

import numpy as np
from scipy.special import ndtr, ndtri

from windbid.arrays import Floats
from windbid.days import HOUR, Periods
from windbid.forecasts.error_model import QUANTILES
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.forecasts.ranks import MOST_LAG_HOURS, probability_of
from windbid.markets.model import DayRules
from windbid.timeline import Timeline

LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
LEAD = HOUR


def last_forecast_gate(rules: DayRules) -> int:
    """The last gate whose forecast every hour-ahead decision of the day may rest on."""
    in_time = [gate for gate in rules.forecast_gates if gate <= rules.periods.start[0] - LEAD]
    return max(in_time, default=rules.first_gate)


def updated_mw(periods: Periods, quantile_mw: Floats, outcome: Timeline, remains: Floats) -> Floats:
    """Each period's quantiles at `LEVELS`, given the last outcome known an hour before it starts.

    On the normal scale, the share `remains[lag]` of that outcome's error is expected to persist.
    """
    outcome = outcome.during(periods).newest()
    known_at = np.maximum.reduceat(
        np.r_[outcome.known_at, 0], np.searchsorted(outcome.end, periods.start, "right")
    )
    rank = probability_of(outcome.mean_over(periods), quantile_mw, QUANTILES)
    index = np.arange(len(periods))
    usable = ~np.isnan(rank) & (np.maximum(known_at, periods.end) <= periods.start[:, None] - LEAD)
    last = np.where(usable, index, -1).max(axis=1)
    lag_hours = (periods.start - periods.start[last]) / HOUR
    share = np.interp(lag_hours, np.arange(MOST_LAG_HOURS + 1), remains, right=0) * (last >= 0)
    z = (
        share * ndtri(np.nan_to_num(rank[last], nan=0.5))
        + np.sqrt(1 - share**2) * ndtri(LEVELS)[:, None]
    )
    return PowerOutlook(quantile_mw[:, 0], QUANTILES, quantile_mw).power_at(ndtr(z)).T
