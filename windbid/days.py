"""Delivery days and their periods. A delivery day is the CET/CEST day: 23, 24 or 25 hours."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np

from windbid.arrays import Floats, Instants, Ints, runs

if TYPE_CHECKING:  # `windbid power` reads its files with this module, and starts without pandas
    import pandas as pd

DELIVERY_ZONE = "Europe/Berlin"
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
EPOCH = date(1970, 1, 1)
_SEASON = 128 * DAY


END_OF_TIME = 200 * 365 * DAY
"""Where a span without an end is taken to end."""


def instants(stamps: "pd.Series[Any] | pd.DatetimeIndex") -> Instants:
    """Time-zone-aware pandas stamps as instants."""
    import pandas as pd

    return pd.DatetimeIndex(stamps).as_unit("us").to_numpy("datetime64[us]").view(np.int64)


def stamps(at: Instants) -> "pd.DatetimeIndex":
    """Instants as pandas stamps in UTC."""
    import pandas as pd

    return pd.DatetimeIndex(at.view("datetime64[us]")).tz_localize(UTC)


@lru_cache(maxsize=8192)
def instant_of(day: date, clock: time = time(0), zone: str = DELIVERY_ZONE) -> int:
    """The instant at which the clocks of `zone` show `clock` on `day`."""
    return round(datetime.combine(day, clock, ZoneInfo(zone)).timestamp()) * SECOND


def wall_clock(at: Instants, zone: str = DELIVERY_ZONE) -> Ints:
    """What the clocks of `zone` show at each instant, in microseconds since 1970."""
    if len(at):
        first, last = int(at.min()) // _SEASON, int(at.max()) // _SEASON
        if 0 <= first <= last <= first + 4:  # the days' own lookups are many and short
            changes, offsets = _clock_changes(zone, first, last)
            return np.asarray(at + offsets[changes.searchsorted(at, "right") - 1])
    return _converted(at, zone)


def _converted(at: Instants, zone: str) -> Ints:
    return instants(stamps(at).tz_convert(zone).tz_localize(None))


@lru_cache(maxsize=256)
def _clock_changes(zone: str, first: int, last: int) -> tuple[Instants, Ints]:
    """In some seasons: from when each offset from UTC holds. Clocks change on a quarter-hour."""
    at = np.arange(first * _SEASON, (last + 1) * _SEASON, 15 * MINUTE)
    offsets = _converted(at, zone) - at
    changes, _ = runs(offsets)
    return at[changes], offsets[changes]


def day_numbers(at: Instants) -> Ints:
    """The delivery day of each instant, in days since 1970."""
    return wall_clock(at) // DAY


def delivery_dates(at: Instants) -> "pd.DatetimeIndex":
    """The delivery day of each instant, as the tables' `delivery_date` column holds it."""
    import pandas as pd

    return pd.DatetimeIndex((day_numbers(at) * DAY).view("datetime64[us]"))


def day_of(number: int) -> date:
    """The date of a day number."""
    return EPOCH + timedelta(days=int(number))


def day_at(instant: int) -> date:
    """The delivery day that an instant lies in."""
    return datetime.fromtimestamp(int(instant) // SECOND, ZoneInfo(DELIVERY_ZONE)).date()


def today(zone: str = DELIVERY_ZONE) -> date:
    """The delivery day now in progress."""
    return datetime.fromtimestamp(_clocks[-1]() // SECOND, ZoneInfo(zone)).date()


def now() -> int:
    return _clocks[-1]()


_clocks: list[Callable[[], int]] = [lambda: round(datetime.now(UTC).timestamp() * SECOND)]


@contextmanager
def simulated_clock(clock: Callable[[], int]) -> Iterator[None]:
    """Within this block the whole process takes its time from another clock."""
    _clocks.append(clock)
    try:
        yield
    finally:
        _clocks.pop()


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def describe_days(days: Iterable[date], most: int = 5) -> str:
    """Days in few words, with neighbours joined: `2017-01-01 to 2017-01-03, 2017-02-01`."""
    spans: list[list[date]] = []
    ordered = sorted(set(days))
    for day in ordered:
        if spans and (day - spans[-1][1]).days == 1:
            spans[-1][1] = day
        else:
            spans.append([day, day])
    text = ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in spans[:most])
    if len(spans) > most:
        text += ", ..."
    return text if len(ordered) <= 1 else f"{text} ({len(ordered)} days)"


def describe_instant(at: int, pattern: str = "%Y-%m-%d %H:%M %Z", zone: str = DELIVERY_ZONE) -> str:
    """An instant on a zone's clock."""
    return datetime.fromtimestamp(at / SECOND, ZoneInfo(zone)).strftime(pattern)


@dataclass(frozen=True, eq=False)
class Periods:
    """Intervals in rising order, each with its start included and its end excluded."""

    start: Instants
    end: Instants

    @classmethod
    def joined(cls, parts: Sequence["Periods"]) -> "Periods":
        return cls(np.concatenate([p.start for p in parts]), np.concatenate([p.end for p in parts]))

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def hours(self) -> Floats:
        return (self.end - self.start) / HOUR

    def index_of(self, at: Instants) -> Ints:
        """The period in which each instant lies."""
        return self.start.searchsorted(at, "right") - 1


@lru_cache(maxsize=16)
def repeated_periods(periods: Periods, copies: int) -> Periods:
    """The periods so many times, each copy starting where the last one ends."""
    shifts = np.arange(copies)[:, None] * (periods.end[-1] - periods.start[0])
    return Periods((periods.start + shifts).ravel(), (periods.end + shifts).ravel())


@lru_cache(maxsize=4096)
def day_periods(day: date, minutes: int, zone: str = DELIVERY_ZONE) -> Periods:
    """The day cut into periods or blocks of `minutes`.

    Blocks longer than an hour follow the wall clock, so a 4-hour block that holds a clock change
    lasts 3 or 5 hours.
    """
    first, last = instant_of(day, zone=zone), instant_of(day + timedelta(days=1), zone=zone)
    if minutes <= 60:
        start = np.arange(first, last, minutes * MINUTE)
    else:
        start = np.unique(
            [instant_of(day, time(hour), zone) for hour in range(0, 24, minutes // 60)]
        )
    return Periods(start, np.r_[start[1:], last])
