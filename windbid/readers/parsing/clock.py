"""From what a clock showed to UTC, across clock changes."""

from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from windbid.arrays import Instants, Ints, Mask, runs
from windbid.days import DAY, HOUR, MINUTE, instants
from windbid.readers.parsing.dates import INVALID, Stamps, parse_stamps
from windbid.readers.parsing.table import RowsError, Table
from windbid.readers.parsing.zones import Clock, describe_clock, stated_clock


def both_readings(wall: Ints, clock: Clock) -> tuple[Instants, Instants]:
    """The earlier and the later instant at which a clock shows each time; INVALID if it never does."""
    if clock == "UTC" or not len(wall):
        return wall, wall
    zone: tzinfo = (
        ZoneInfo(clock) if isinstance(clock, str) else timezone(timedelta(microseconds=clock))
    )
    # Offsets change only on quarter hours, so a fast series needs few conversions.
    quarter = 15 * MINUTE
    floored = wall // quarter
    first, length = runs(floored)
    shown = floored[first] * quarter
    index = pd.DatetimeIndex(shown.view("datetime64[us]"))
    one, other = (
        instants(index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT"))
        for summer in (True, False)
    )

    def spread(at: Instants) -> Instants:
        result = wall + np.where(at == INVALID, 0, at - shown).repeat(length)
        if (at == INVALID).any():
            result[(at == INVALID).repeat(length)] = INVALID
        return result

    early = spread(np.minimum(one, other))
    return early, early if (one == other).all() else spread(np.maximum(one, other))


def to_utc(wall: Ints, clock: Clock, groups: Ints | None = None) -> tuple[Instants, Mask]:
    """Wall times as instants, and which of them could as well be the other pass of the autumn hour.

    Row order tells the two passes apart, oldest or newest first. `groups` separates the series
    that share the rows.
    """
    early, late = both_readings(wall, clock)
    doubtful = np.zeros(len(wall), bool)
    if early is late:
        return early, doubtful
    result, twice = early.copy(), np.flatnonzero(early != late)
    member = np.zeros(len(wall), np.int64) if groups is None else groups
    for group, day in set(zip(member[twice], wall[twice] // DAY, strict=True)):
        rows = twice[(member[twice] == group) & (wall[twice] // DAY == day)]
        series = wall[member == group]
        if np.sign(np.diff(series)).sum() < 0:
            rows = rows[::-1]
        back = np.flatnonzero(np.diff(wall[rows]) <= 0)
        if len(back) == 1:
            second = rows[back[0] + 1 :]
        elif len(back):  # sorted by wall time, so a time's second row is the later one
            second = rows[pd.Index(wall[rows]).duplicated()]
            doubtful[rows] = ~pd.Index(wall[rows]).duplicated(keep=False)
        else:  # a single pass: the first if the series ends there, and the second if it starts there
            before, after = series.min() < wall[rows].min(), series.max() > wall[rows].max()
            second = rows if after and not before else rows[:0]
            doubtful[rows] = before and after and np.diff(np.unique(series)).min() <= HOUR
        result[second] = late[second]
    return result, doubtful


def require_clock(table: Table, stated: Clock | None) -> Clock:
    """The clock that the file states, which no option overrides, and else the option's."""
    clock = table.options.timezone if stated is None else stated
    if clock is None:
        raise table.error(
            "the file states no time zone; set timezone (--timezone), such as UTC or Europe/Copenhagen"
        )
    table.findings.clocks.add(describe_clock(clock))
    return clock


def in_utc(
    table: Table, stamps: Stamps, clock: Clock | None, groups: Ints | None = None
) -> Instants:
    """Stamps that mark their periods' starts, as instants."""
    if stamps.in_utc.all():
        return stamps.at
    converted, doubtful = to_utc(stamps.at, require_clock(table, clock), groups)
    _leave_out(table, doubtful & ~stamps.in_utc)
    return np.where(stamps.in_utc, stamps.at, converted) if stamps.in_utc.any() else converted


def ends_in_utc(
    table: Table, stamps: Stamps, clock: Clock | None, groups: Ints | None, length: Ints
) -> Instants:
    """Stamps that mark their periods' ends, as instants.

    The period that ends as the clocks change is stamped by the new time in some files and by the
    old in others. The reading with fewer impossible and repeated times is the file's own.
    """
    if stamps.in_utc.all():
        return stamps.at
    clock = require_clock(table, clock)
    by_new, new_doubts = to_utc(stamps.at, clock, groups)
    start, old_doubts = to_utc(stamps.at - length, clock, groups)
    by_old = np.where(start == INVALID, INVALID, start + length)
    if stamps.in_utc.any():
        by_new, by_old = (np.where(stamps.in_utc, stamps.at, each) for each in (by_new, by_old))
        new_doubts, old_doubts = new_doubts & ~stamps.in_utc, old_doubts & ~stamps.in_utc
    if np.array_equal(by_new, by_old) or length.min() > HOUR:
        _leave_out(table, new_doubts)
        return by_new

    def faults(at: Instants) -> int:
        return int((pd.DataFrame({"at": at, "group": groups}).duplicated() | (at == INVALID)).sum())

    if faults(by_new) == faults(by_old):
        _leave_out(table, new_doubts | old_doubts | (by_new != by_old))
    at, doubts = (by_new, new_doubts) if faults(by_new) < faults(by_old) else (by_old, old_doubts)
    _leave_out(table, doubts)
    return at


def _leave_out(table: Table, doubtful: Mask) -> None:
    if doubtful.any():
        cause = (
            "the clocks changed then, and nothing shows on which side of the change this time lies"
        )
        raise RowsError(table.file, cause, table.rows[doubtful], harmless=True)


def moments_in_utc(table: Table, column: int, clock: Clock | None = None) -> Instants:
    """Times that are no series, such as those of issue. In the repeated hour, the later one."""
    stamps = parse_stamps(table, column)
    if stamps.in_utc.all():
        return stamps.at
    stated = stated_clock(table, column)
    late = both_readings(stamps.at, require_clock(table, clock if stated is None else stated))[1]
    at = np.where(stamps.in_utc, stamps.at, late)
    table.refuse(at == INVALID, column, "does not exist, because the clocks went forward")
    return at
