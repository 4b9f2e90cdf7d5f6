"""Hours and periods that are numbered within their day."""

import re

import numpy as np

from windbid.arrays import Instants, Ints
from windbid.days import DAY, HOUR, MINUTE
from windbid.readers.parsing.clock import both_readings, require_clock
from windbid.readers.parsing.dates import Stamps, Times
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.time_columns import HOUR_WORDS, PERIOD_WORDS, headed, says_end, stem
from windbid.readers.parsing.zones import UK, Clock


def numbered_hours(table: Table, midnight: Ints, column: int, clock: Clock | None) -> Times:
    """Hours numbered by the clock, from 0 or from 1, or counted through a day of 23 or 25."""
    codes, labels = table.labels(column)
    ranges = [
        re.fullmatch(r"(\d\d?) ?\W ?\d\d?", label) if "." not in label else None for label in labels
    ]
    if is_range := any(ranges):
        number = np.array([int(found[1]) if found else np.nan for found in ranges])[codes]
    else:
        number = table.numbers(column)
    table.refuse(
        ~((number >= 0) & (number <= 25) & (number % 1 == 0)), column, "is no hour's number"
    )
    ends = table.options.stamps == "end" if table.options.stamps else says_end(table, column)
    if is_range or (ends is None and number.min() == 0):
        ends = False
    if ends is None and number.max() < 24:
        raise table.error(
            f"'{table.header[column]}' has neither 0 nor 24, so hour 1 could start or end at 01:00; "
            "set stamps (--stamps) to start or end"
        )
    hour = number.astype(np.int64) - (ends is not False)
    if (minutes := _minutes_past(table)) is not None:
        at = midnight + hour * HOUR + minutes * MINUTE
        return Times(Stamps(at, np.zeros(len(at), bool)), ends=False, clock=clock)
    return _hours_of_days(
        table, midnight, hour, column, require_clock(table, clock), ends is not False
    )


def counts_quarters_of_hours(table: Table, column: int) -> bool:
    """Whether a column runs from 1 to 4 beside one of hours."""
    is_numbered = (
        re.fullmatch(PERIOD_WORDS, stem(table.header[column])) and table.sample(column).isdigit()
    )
    return bool(
        is_numbered
        and headed(table, HOUR_WORDS) is not None
        and np.nanmax(table.numbers(column)) == 4
    )


def _minutes_past(table: Table) -> Ints | None:
    column, quarter = headed(table, "minutes?"), headed(table, PERIOD_WORDS)
    if column is not None:
        minutes = table.numbers(column)
    elif quarter is not None and counts_quarters_of_hours(table, quarter):
        column, minutes = quarter, 15 * (table.numbers(quarter) - 1)
    else:
        return None
    table.refuse(~((minutes >= 0) & (minutes < 60)), column, "is no part of an hour")
    return minutes.astype(np.int64)


def _hours_of_days(
    table: Table, midnight: Ints, hour: Ints, column: int, clock: Clock, ends: bool
) -> Times:
    """`hour` counts from 0. On a day with a clock change it is counted through, or else is the clock's."""
    first, last = both_readings(midnight, clock)[0], both_readings(midnight + DAY, clock)[0]
    hours_in_day, is_counted = (last - first) // HOUR, np.zeros(len(hour), bool)
    for day in np.unique(midnight[hours_in_day != 24]):
        numbers = hour[rows := midnight == day]
        if hours_in_day[rows][0] == 25:
            is_counted[rows] = numbers.max() == 24
        else:
            never = both_readings(day + np.arange(24) * HOUR, clock)[0].argmin()
            is_counted[rows] = (
                numbers.max() < 23 and never in numbers and (never - 1 in numbers or not ends)
            )
            if numbers.max() < 23 and not is_counted[rows][0]:
                cause = (
                    "is on a day of 23 hours, with too many missing to show how they are numbered"
                )
                table.refuse(rows & (hour >= never - 1), column, cause, harmless=True)
    table.refuse(
        (hour < 0) | (hour >= np.where(is_counted, hours_in_day, 24)),
        column,
        "is no hour of that day",
    )
    wall = midnight + (hour + ends) * HOUR
    at = np.where(is_counted, first + (hour + ends) * HOUR, wall)
    return Times(Stamps(at, is_counted), ends=ends, clock=clock, length=HOUR)


def numbered_periods(table: Table, midnight: Ints, column: int, clock: Clock | None) -> Times:
    """Periods counted from 1 at midnight. A settlement period is by default a British half hour."""
    number, minutes = table.numbers(column), table.options.period_minutes
    if stem(table.header[column]) in ("settlementperiod", "sp") and np.nanmax(number) <= 50:
        clock, minutes = table.options.timezone or UK, minutes or 30
    fitting = (each for each in (60, 30, 15, 10, 5) if 23 <= np.nanmax(number) * each / 60 <= 25)
    if not (minutes := minutes or next(fitting, None)):
        raise table.error(
            f"'{table.header[column]}' shows no length; set period_minutes (--period-minutes)"
        )
    length = round(minutes * MINUTE)
    start = counted_from_midnight(table, midnight, column, require_clock(table, clock), length)
    is_utc = np.ones(len(start), bool)
    return Times(Stamps(start, is_utc), Stamps(start + length, is_utc))


def counted_from_midnight(
    table: Table, midnight: Ints, column: int, clock: Clock, length: int
) -> Instants:
    first, last = both_readings(midnight, clock)[0], both_readings(midnight + DAY, clock)[0]
    number = table.numbers(column)
    valid = (number >= 1) & (number <= (last - first) // length) & (number % 1 == 0)
    table.refuse(~valid, column, "is not a settlement period of that day")
    return np.asarray(first + (number.astype(np.int64) - 1) * length)
