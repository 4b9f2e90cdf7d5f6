"""The prices to expect at a gate."""

import numpy as np

from windbid.arrays import Floats
from windbid.days import DAY, HOUR, Periods, wall_clock
from windbid.timeline import Timeline

WINDOW_DAYS = 7


def same_hour_mean(known: Timeline, periods: Periods) -> Floats:
    """For each period, the mean price in its hour of the clock over the last week that is known.

    NaN where that hour has no known price.
    """
    if not len(known):
        return np.full(len(periods), np.nan)
    last = known.end[-1] // HOUR * HOUR
    start = np.arange(last - WINDOW_DAYS * DAY, last, HOUR)
    price = known.mean_over(Periods(start, start + HOUR))
    seen = ~np.isnan(price)
    hour = wall_clock(np.r_[start[seen], periods.start]) % DAY // HOUR
    past_hour, wanted_hour = hour[: seen.sum()], hour[seen.sum() :]
    count = np.bincount(past_hour, minlength=24)
    mean = np.bincount(past_hour, price[seen], 24) / np.where(count > 0, count, np.nan)
    return np.round(mean[wanted_hour], 6)
