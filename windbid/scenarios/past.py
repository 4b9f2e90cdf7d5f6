"""The days before a delivery day, each laid over its periods by the clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from windbid.arrays import Floats, Ints, or_zero, sorted_quantile
from windbid.days import DAY, HOUR, Periods, wall_clock
from windbid.markets.model import DayRules
from windbid.timeline import Timeline

NO_WIND = Timeline.empty()


@dataclass(frozen=True, eq=False)
class PastWind:
    """A portfolio's past as far as it is known at a gate, a timeline for each site."""

    forecast: Sequence[Timeline] = (NO_WIND,)
    """As it stood on each day's eve."""
    outcome: Sequence[Timeline] = (NO_WIND,)


@dataclass(frozen=True, eq=False)
class PastDays:
    """Its arrays have a row for each day, from yesterday back, and a column for each period."""

    ago: Ints
    periods: Periods

    @classmethod
    def before(cls, rules: DayRules, count: int) -> "PastDays":
        return _past_days(rules.periods, rules.day_zone, count)

    def values(self, series: Timeline) -> Floats:
        """NaN where it is unknown."""
        if not len(series):
            return np.full((len(self.ago), len(self.periods) // len(self.ago)), np.nan)
        return series.mean_over(self.periods).reshape(len(self.ago), -1)

    def history(self, known: Callable[[str], Timeline]) -> Callable[[str], Floats]:
        """`values` by the series' name. The strategies at one gate share them, and must not change them."""
        return _history(self, known)

    def total_mw(self, sites: Sequence[Timeline]) -> Floats:
        return np.asarray(np.sum([self.values(site) for site in sites], axis=0))

    def expected_mw(self, wind: PastWind) -> Floats:
        """The wind that each day was traded on: its forecast, or failing that its outcome."""
        forecast_mw = self.total_mw(wind.forecast)
        return np.where(np.isnan(forecast_mw), self.total_mw(wind.outcome), forecast_mw)


@lru_cache(maxsize=4)
def _past_days(periods: Periods, zone: str, count: int) -> PastDays:
    ago = np.arange(1, count + 1)
    start = (periods.start - ago[:, None] * DAY).ravel()
    wanted = (wall_clock(periods.start, zone) - ago[:, None] * DAY).ravel()
    start = start + (wanted - wall_clock(start, zone)).clip(-HOUR, HOUR)
    return PastDays(ago, Periods(start, start + np.tile(periods.end - periods.start, count)))


@lru_cache(maxsize=8)
def _history(past: PastDays, known: Callable[[str], Timeline]) -> Callable[[str], Floats]:
    return cache(lambda series: past.values(known(series)))


def usual(history: Floats, weight: Floats) -> Floats:
    """The weighted mean of each period. One that is never known takes that of the others."""
    seen = weight[:, None] * ~np.isnan(history)
    total, share = (seen * or_zero(history)).sum(axis=0), seen.sum(axis=0)
    overall = np.full(len(total), total.sum() / max(share.sum(), 1e-12))
    return np.asarray(np.divide(total, share, out=overall, where=share > 0))


def without_spikes(history: Floats, share: float) -> Floats:
    """With that share of the values at either end cut back."""
    if not len(known := history[~np.isnan(history)]):
        return history
    known.sort()
    low, high = (sorted_quantile(known, level) for level in (share, 1 - share))
    return np.minimum(np.maximum(history, low), high)


def believed_slope(x: Floats, y: Floats) -> float:
    """Of one history against another, period for period. A weak slope shrinks towards 0."""
    seen, evenly = ~np.isnan(x + y), np.ones(len(x))
    x, y = (np.where(seen, each, np.nan) for each in (x, y))
    x, y = (or_zero(each - usual(each, evenly)) for each in (x, y))
    if (spread := (x * x).sum()) < 1e-9:
        return 0.0
    slope = (x * y).sum() / spread
    # A day's periods err together, so each day is one piece of evidence.
    doubt = ((x * (y - slope * x)).sum(axis=1) ** 2).sum() / spread**2
    return float(slope * max(1 - doubt / max(slope**2, 1e-18), 0))
