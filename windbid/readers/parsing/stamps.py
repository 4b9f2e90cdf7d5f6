"""What a table's clock showed, from however many columns its time is written in."""

import re
from contextlib import suppress
from datetime import UTC

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windbid.arrays import Ints
from windbid.days import DAY, SECOND, instants
from windbid.readers.parsing.dates import INVALID, Stamps, Times, parse_stamps, time_of_day
from windbid.readers.parsing.numbered import (
    counts_quarters_of_hours,
    numbered_hours,
    numbered_periods,
)
from windbid.readers.parsing.options import DateOrder
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.time_columns import (
    CLOCK_WORDS,
    DATE_WORDS,
    ELAPSED,
    END_WORDS,
    HOUR_WORDS,
    PERIOD_WORDS,
    START_WORDS,
    headed,
    says_end,
    stem,
)
from windbid.readers.parsing.zones import Clock, stated_clock, zone_in

_TIME = r"\d:\d\d(?::\d\d)?(?:\.\d+)?(?: ?[AaPp][Mm])?"
_DASH = "[-\u2013\u2014/]"
_RANGE = rf"^(?P<first>.*?{_TIME}(?:Z| ?[+-]\d\d:?\d\d)?)\s*(?:{_DASH}|to)\s*(?P<last>.*{_TIME}.*)$"
_ZONE_MARK = r" ?\(([A-Za-z/]{3,9})\)"


def read_times(table: Table, column: int, usual: DateOrder | None = None) -> Times:
    """The times in a column, with those that other columns add: a date, an hour, a period or an end."""
    cell, name = table.sample(column), stem(table.header[column])
    if name in ELAPSED or name == "year":
        return Times(
            _from_parts(table, column) if name == "year" else _since_start(table, column),
            clock=stated_clock(table, column),
        )
    day = headed(table, DATE_WORDS)
    if _is_time_of_day(cell) or (
        re.fullmatch(r"\d{1,3}(\.0)?|\d\d? ?- ?\d\d?", cell) and day is not None
    ):
        if day is None or day == column:
            return Times(_since_start(table, column), clock=stated_clock(table, column))
        return _within_days(table, day, column, usual)
    if halves := _halves(table, column):
        parts, clock = halves
        opening = parse_stamps(parts, 0, usual)
        closing = (
            _closing(parts, opening)
            if _is_time_of_day(parts.sample(1))
            else parse_stamps(parts, 1, usual)
        )
        return Times(opening, closing, clock=clock)
    stamps = parse_stamps(table, column, usual)
    if not (stamps.at[:2000] % DAY).any() and not (stamps.at % DAY).any():
        for pattern in (PERIOD_WORDS, CLOCK_WORDS, HOUR_WORDS):
            within = headed(table, pattern)
            if (
                within is not None
                and within != column
                and not counts_quarters_of_hours(table, within)
            ):
                return _within_days(table, column, within, usual)
    clock, end = stated_clock(table, column), headed(table, END_WORDS)
    if re.fullmatch(START_WORDS, name) and end is not None:
        return Times(stamps, parse_stamps(table, end, usual), clock=clock)
    return Times(stamps, ends=says_end(table, column), clock=clock)


def _is_time_of_day(cell: str) -> bool:
    """Also a range of two, and one with a spreadsheet's day zero before it."""
    bare = cell.removeprefix("1899-12-30 ").removeprefix("1900-01-01 ")
    return bool(re.match(r"\d\d?:\d\d", bare) or (bare and time_of_day(bare)[0] != INVALID))


def _halves(table: Table, column: int) -> tuple[Table, Clock | None] | None:
    """A column of ranges as a table of their starts and ends, with the clock that they name."""
    cell = table.sample(column)
    if not re.match(_RANGE, re.sub(_ZONE_MARK, "", cell)):
        return None
    cells = pc.replace_substring_regex(table.columns[column].cast(pa.string()), _ZONE_MARK, "")
    parts = pc.extract_regex(pc.utf8_trim_whitespace(cells), _RANGE)
    first, last = parts.field("first"), parts.field("last")
    # In 00:00-05:00 the second part is an offset from UTC if it stays the same from row to row.
    starts, ends = (pc.count_distinct(each).as_py() for each in (first, last))
    is_tight = re.search(r"\d-\d\d:\d\d$", cell) and cell.count(":") <= 4
    if is_tight and (ends < min(3, starts) or (ends <= 2 and re.search(r"\dT\d", cell))):
        return None
    table.use(column)
    table.refuse(parts.is_null().to_numpy(zero_copy_only=False), column, "is no range of times")
    mark, heading = re.search(_ZONE_MARK, cell), table.header[column]
    clock = stated_clock(table, column)
    if clock is None and mark:
        clock = zone_in(mark[1], table.options.timezone)
    return table.with_columns({heading: first, f"{heading} ": last}), clock


def _closing(halves: Table, opening: Stamps) -> Stamps:
    """Ends that have no date. One that is not after its start lies on the next day."""
    ends = _times_of_day(halves, 1)
    if (ends.in_utc != opening.in_utc).any():
        raise halves.error("only one end of each range has an offset from UTC")
    length = (ends.at - opening.at) % DAY
    return Stamps(opening.at + np.where(length == 0, DAY, length), opening.in_utc)


def _within_days(table: Table, day: int, column: int, usual: DateOrder | None) -> Times:
    """A date, and in another column a time, a range, an hour's number or a period's."""
    if (
        stem(table.header[column]) == "settlementperiod"
        and (own := headed(table, "settlementdate")) is not None
    ):
        day = own
    midnight = parse_stamps(table, day, usual).at // DAY * DAY
    clock = stated_clock(table, column)
    clock = stated_clock(table, day) if clock is None else clock
    if not _is_time_of_day(table.sample(column)) or re.fullmatch(r"\d+\.0+", table.sample(column)):
        is_hour = not re.fullmatch(PERIOD_WORDS, stem(table.header[column]))
        return (numbered_hours if is_hour else numbered_periods)(table, midnight, column, clock)
    halves = _halves(table, column)
    times = _times_of_day(halves[0], 0) if halves else _times_of_day(table, column)
    opening, end = Stamps(midnight + times.at, times.in_utc), headed(table, END_WORDS)
    if halves:
        return Times(
            opening, _closing(halves[0], opening), clock=halves[1] if clock is None else clock
        )
    if end is not None and end != column and _is_time_of_day(table.sample(end)):
        pair = table.with_columns({table.header[n]: table.columns[n] for n in (column, end)})
        return Times(opening, _closing(pair, opening), clock=clock)
    return Times(opening, ends=says_end(table, column), clock=clock)


def _from_parts(table: Table, year: int) -> Stamps:
    parts = {unit: headed(table, unit) for unit in ("year", "month", "day", "hour", "minute")}
    numbers = pd.DataFrame({unit: table.numbers(n) for unit, n in parts.items() if n is not None})
    if not {"month", "day"} <= set(numbers):
        raise table.error("there is a year, but no month and day")
    dates = pd.to_datetime(numbers, errors="coerce")
    table.refuse(dates.isna().to_numpy(), year, "is in a row that gives no date")
    if "hour" in numbers and numbers["hour"].max() == 24 and table.options.stamps is None:
        raise table.error(
            "its hours run to 24; set stamps (--stamps) to end if they mark each period's end"
        )
    return Stamps(instants(dates), np.zeros(len(table), bool))


def _since_start(table: Table, column: int) -> Stamps:
    """Elapsed seconds, or times without a date, counted from the option `start`."""
    start = table.options.start
    if start is None:
        raise table.error(
            "the stamps have no date; set start (--start), such as 2020-01-31T12:00:00Z"
        )
    if stem(table.header[column]) in ELAPSED:
        seconds = table.numbers(column)
        table.refuse(np.isnan(seconds), column, "is no time")
        since = np.round(seconds * SECOND).astype(np.int64)
    else:
        since = clock_times(table, column)
    origin = round((start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp() * SECOND)
    return Stamps(origin + since, np.full(len(table), start.tzinfo is not None))


def clock_times(table: Table, column: int) -> Ints:
    """A column of times of day, in microseconds since midnight."""
    return _times_of_day(table, column).at


def _times_of_day(table: Table, column: int) -> Stamps:
    table.use(column)
    cells = pc.utf8_lpad(pc.fill_null(table.columns[column].cast(pa.string()), ""), 8, "0")
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if pc.all(
            pc.match_substring_regex(table.columns[column], r"^\d+:\d\d:\d\d"), skip_nulls=False
        ).as_py():
            at = pc.binary_join_element_wise("1970-01-01", cells, " ").cast(pa.timestamp("us"))
            return Stamps(at.cast(pa.int64()).to_numpy(), np.zeros(len(at), bool))
    codes, texts = table.labels(column)
    # A spreadsheet may put its day zero before a bare time.
    bare = [text.removeprefix("1899-12-30 ").removeprefix("1900-01-01 ") or "?" for text in texts]
    at, has_offset = (
        np.array([time_of_day(text) for text in bare], np.int64).reshape(-1, 2)[codes].T
    )
    table.refuse(at == INVALID, column, "is no time of day")
    return Stamps(at, has_offset == 1)
