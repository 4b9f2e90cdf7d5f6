"""From a file's stamps to periods in UTC, across clock changes."""

from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windbid.arrays import Instants, Ints, run_lengths, runs
from windbid.days import DAY, DELIVERY_ZONE, HOUR, MINUTE, SECOND, Periods, instants, wall_clock
from windbid.readers.parsing.dates import INVALID, Stamps, parse_stamps, time_of_day
from windbid.readers.parsing.options import DateOrder
from windbid.readers.parsing.table import Table

Clock = str | int
"""A time zone's name, or a fixed offset from UTC in microseconds."""
UK = "Europe/London"
TIME_HEADINGS = (
    *("startutc", "timestamputc", "datetimeutc", "timeutc", "utc", "timestamp", "datetime"),
    *("datetimegmt", "validtime", "time", "date", "start", "starttime", "dtm", "tidspunkt", "zeit"),
)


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


def to_utc(wall: Ints, clock: Clock, groups: Ints | None = None) -> Instants:
    """Wall times as instants. In the repeated autumn hour, row order tells the two passes apart.

    Rows may run oldest or newest first. `groups` separates series that share the rows.
    """
    early, late = both_readings(wall, clock)
    if early is late:
        return early
    result, twice = early.copy(), np.flatnonzero(early != late)
    member = np.zeros(len(wall), np.int64) if groups is None else groups
    for group, day in set(zip(member[twice], wall[twice] // DAY, strict=True)):
        rows = twice[(member[twice] == group) & (wall[twice] // DAY == day)]
        if np.sign(np.diff(wall[member == group])).sum() < 0:
            rows = rows[::-1]
        back = np.flatnonzero(np.diff(wall[rows]) <= 0)
        # Sorted by wall time, or with a single pass, a time's second row is the later one.
        repeated = pd.Index(wall[rows]).duplicated()
        second = rows[back[0] + 1 :] if len(back) == 1 else rows[repeated]
        result[second] = late[second]
    return result


def in_utc(
    table: Table, stamps: Stamps, clock: Clock | None, groups: Ints | None = None
) -> Instants:
    """Stamps as instants. `clock` is the one that the file states, which no option overrides."""
    if stamps.in_utc.all():
        return stamps.at
    clock = table.options.timezone if clock is None else clock
    if clock is None:
        raise table.error(
            "the file states no time zone; set timezone (--timezone), such as UTC or Europe/Copenhagen"
        )
    converted = to_utc(stamps.at, clock, groups)
    return np.where(stamps.in_utc, stamps.at, converted) if stamps.in_utc.any() else converted


def time_column(table: Table) -> int:
    """The column of stamps in a plain table."""
    if table.options.time is not None:
        return table.column(table.options.time)
    found = table.find(*TIME_HEADINGS, "second", "seconds", "elapsed")
    return 0 if found is None else found


def plain_stamps(table: Table, column: int) -> Stamps:
    """Stamps that may be split into date and time, or count from the option `start`."""
    heading = table.keys[column]
    if heading == "time" and (day := table.find("date")) is not None:
        return Stamps(
            parse_stamps(table, day).at + clock_times(table, column), np.zeros(len(table), bool)
        )
    elapsed = heading in ("second", "seconds", "elapsed")
    if not elapsed and not (
        len(table) and time_of_day(table.cells(0)[column] or "?")[0] != INVALID
    ):
        return parse_stamps(table, column)
    start = table.options.start
    if start is None:
        raise table.error(
            "the stamps have no date; set start (--start), such as 2020-01-31T12:00:00Z"
        )
    if elapsed:
        seconds = table.numbers(column)
        table.refuse(np.isnan(seconds), column, "is no time")
        since = np.round(seconds * SECOND).astype(np.int64)
    else:
        since = clock_times(table, column)
    origin = round((start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp() * SECOND)
    return Stamps(origin + since, np.full(len(table), start.tzinfo is not None))


def clock_times(table: Table, column: int) -> Ints:
    """A column of times of day, in microseconds since midnight."""
    cells = pc.utf8_lpad(pc.fill_null(table.columns[column].cast(pa.string()), ""), 8, "0")
    try:
        joined = pc.binary_join_element_wise("1970-01-01", cells, " ")
        if pc.all(pc.match_substring_regex(table.columns[column], r"^\d+:\d\d:\d\d")).as_py():
            return np.asarray(joined.cast(pa.timestamp("us")).cast(pa.int64()).to_numpy())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        pass
    codes, texts = table.labels(column)
    # A spreadsheet may put its day zero before a bare time.
    bare = [text.removeprefix("1899-12-30 ").removeprefix("1900-01-01 ") or "?" for text in texts]
    at = np.array([time_of_day(text)[0] for text in bare], np.int64)[codes]
    table.refuse(at == INVALID, column, "is no time of day")
    return at


def stamped_periods(
    table: Table,
    column: int,
    clock: Clock | None = None,
    *,
    groups: Ints | None = None,
    ends: bool = False,
    minutes: float | None = None,
    usual: DateOrder | None = None,
) -> Periods:
    """Periods from one column of stamps, which mark their starts unless `ends` or the user says so.

    `minutes` is the publisher's period, for a table with one stamp only.
    """
    if clock is None and table.keys[column].endswith(("utc", "gmt")):
        clock = "UTC"
    stamps = parse_stamps(table, column, usual) if usual else plain_stamps(table, column)
    at = in_utc(table, stamps, clock, groups)
    ends = ends if table.options.stamps is None else table.options.stamps == "end"
    if table.options.period_minutes:
        length = np.full(len(at), round(table.options.period_minutes * MINUTE))
    else:
        length = period_lengths(-at if ends else at, at != INVALID)
    if not length.all():
        if minutes is None:
            raise table.error(
                "one stamp shows no period length; set period_minutes (--period-minutes)"
            )
        length = np.full(len(at), round(minutes * MINUTE))
    if ends:
        return Periods(np.where(at == INVALID, INVALID, at - length), at)
    if len(at) and length.min() > HOUR and (at != INVALID).all():  # blocks follow the wall clock
        end = both_readings(wall_clock(at) + length, DELIVERY_ZONE)[0]
        if (np.isin(at + length, at).sum() <= np.isin(end, at).sum()) and (end != INVALID).all():
            return Periods(at, end)
    return Periods(at, at + length)


def period_lengths(start: Instants, valid: np.ndarray) -> Ints:
    """How long each period lasts, from the spacing of the stamps; 0 if there is only one.

    A spacing that repeats is a period length, so lengths can change within a file. Any other
    spacing is a gap, and the period before it is as long as those before that.
    """
    gaps = np.diff(start)
    if len(gaps) and gaps[0] and (gaps == gaps[0]).all():
        return np.full(len(start), abs(gaps[0]))
    ordered = start[valid] if (gaps > 0).all() else np.unique(start[valid])
    gaps = np.diff(ordered)
    if not len(gaps):
        return np.zeros(len(start), np.int64)
    sizes, counts = np.unique(gaps, return_counts=True)
    commonest = sizes[np.argmax(counts)] if counts.max() > 1 else sizes[0]
    other_period = (run_lengths(gaps) >= 3) & (gaps <= HOUR) & (HOUR % gaps == 0)
    is_period = np.r_[(gaps == commonest) | other_period, False]
    latest = np.maximum.accumulate(np.where(is_period, np.arange(len(ordered)), -1))
    length = gaps[np.where(latest < 0, np.argmax(is_period), latest)]
    length[:-1] = np.minimum(length[:-1], gaps)
    return length[np.minimum(np.searchsorted(ordered, start), len(ordered) - 1)]


def bounded_periods(
    table: Table, first: int, last: int, clock: Clock, groups: Ints | None = None
) -> Periods:
    """Periods with a stated start and end.

    At a clock change publishers write ends that are ambiguous or wrong, so those periods take
    their neighbour's length.
    """
    opening, closing = parse_stamps(table, first), parse_stamps(table, last)
    start, length = in_utc(table, opening, clock, groups), closing.at - opening.at
    if clock != "UTC" and not opening.in_utc.all():
        near = [both_readings(opening.at + shift, clock) for shift in (0, HOUR)]
        doubtful = np.any([(early != late) | (early == INVALID) for early, late in near], axis=0)
        sure = np.flatnonzero(~doubtful)
        if len(sure):
            before = sure[np.maximum(np.searchsorted(sure, np.arange(len(table))) - 1, 0)]
            length = np.where(doubtful, length[before], length)
    table.refuse(length <= 0, last, "is not after the period's start")
    return Periods(start, start + length)


def settlement_periods(table: Table, day: int, period: int) -> Periods:
    """British settlement periods: half hours counted from UK midnight, 46 to 50 in a day."""
    midnight = parse_stamps(table, day, "dmy").at // DAY * DAY
    first, last = (both_readings(midnight + shift, UK)[0] for shift in (0, DAY))
    number = table.numbers(period)
    valid = (number >= 1) & (number <= (last - first) // (30 * MINUTE)) & (number % 1 == 0)
    table.refuse(~valid, period, "is not a settlement period of that day")
    start = first + (number.astype(np.int64) - 1) * 30 * MINUTE
    return Periods(start, start + 30 * MINUTE)
