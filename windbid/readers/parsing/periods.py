"""Each row's period in UTC."""

from dataclasses import replace

import numpy as np

from windbid.arrays import Instants, Ints, Mask
from windbid.days import DAY, DELIVERY_ZONE, HOUR, MINUTE, SECOND, Periods, wall_clock
from windbid.readers.parsing.clock import both_readings, ends_in_utc, in_utc, require_clock
from windbid.readers.parsing.dates import INVALID, Stamps, parse_stamps
from windbid.readers.parsing.numbered import counted_from_midnight
from windbid.readers.parsing.options import DateOrder
from windbid.readers.parsing.spacing import on_the_grid, period_lengths
from windbid.readers.parsing.stamps import read_times
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.zones import UK, Clock


def stamped_periods(
    table: Table,
    column: int,
    clock: Clock | None = None,
    *,
    groups: Ints | None = None,
    areas: Ints | None = None,
    ends: bool = False,
    minutes: float | None = None,
    usual: DateOrder | None = None,
) -> Periods:
    """Periods from a column of times. `clock`, `ends` and `minutes` are the publisher's habits.

    `groups` separates the series that share the rows, and `areas` those that may differ in their
    period, which by default are the same. `minutes` serves a table with one stamp only.
    """
    times, options = read_times(table, column, usual), table.options
    clock = times.clock if clock is None else clock
    if times.closing is not None and not options.period_minutes:
        return _bounded(table, times.stamps, times.closing, column, clock, groups)
    if times.closing is not None:
        ends = False
    elif times.length is None and options.stamps is not None:
        ends = options.stamps == "end"
    elif times.ends is not None:
        ends = times.ends
    stamps = replace(times.stamps, at=on_the_grid(times.stamps.at))
    if stamps.at is not times.stamps.at:
        table.notes.append("stamps a few seconds off their periods' edges were put on them")

    def lengths(at: Instants) -> Ints:
        if stated := times.length or round((options.period_minutes or 0) * MINUTE):
            return np.full(len(at), stated)
        forward = np.where(at == INVALID, INVALID, -at) if ends else at
        if (found := period_lengths(forward, groups if areas is None else areas)).all():
            return found
        if minutes is None:
            raise table.error(
                "one stamp shows no period length; set period_minutes (--period-minutes)"
            )
        return np.full(len(at), round(minutes * MINUTE))

    table.findings.stamps_are_ends = ends
    if ends:
        end = ends_in_utc(table, stamps, clock, groups, lengths(stamps.at))
        return Periods(np.where(end == INVALID, INVALID, end - lengths(end)), end)
    start = in_utc(table, stamps, clock, groups)
    return Periods(
        start, _ends(start, lengths(start), options.timezone if clock is None else clock)
    )


def _ends(start: Instants, length: Ints, clock: Clock | None) -> Instants:
    """Blocks longer than an hour follow the wall clock, if that joins them up better."""
    end = start + length
    if len(start) and length.min() > HOUR and (start != INVALID).all():
        for zone in dict.fromkeys(
            [DELIVERY_ZONE, clock if isinstance(clock, str) else DELIVERY_ZONE]
        ):
            by_wall = both_readings(wall_clock(start, zone) + length, zone)[0]
            if (by_wall != INVALID).all() and np.isin(by_wall, start).sum() >= np.isin(
                end, start
            ).sum():
                end = by_wall
    return end


def bounded_periods(
    table: Table, first: int, last: int, clock: Clock, groups: Ints | None = None
) -> Periods:
    """Periods with a column for their starts and one for their ends."""
    return _bounded(
        table, parse_stamps(table, first), parse_stamps(table, last), last, clock, groups
    )


def _bounded(
    table: Table,
    opening: Stamps,
    closing: Stamps,
    column: int,
    clock: Clock | None,
    groups: Ints | None,
) -> Periods:
    """At a clock change the ends are ambiguous or wrong, so those periods take a neighbour's length."""
    start, length = in_utc(table, opening, clock, groups), closing.at - opening.at
    clock = "UTC" if opening.in_utc.all() else require_clock(table, clock)
    if clock != "UTC":
        doubtful = _at_a_change(opening.at, clock) | _at_a_change(opening.at + HOUR, clock)
        doubtful &= ~opening.in_utc
        is_block = (length > HOUR) & ~doubtful & ~opening.in_utc & ~_at_a_change(closing.at, clock)
        length[is_block] = both_readings(closing.at[is_block], clock)[0] - start[is_block]
        if len(sure := np.flatnonzero(~doubtful)):
            before = sure[np.maximum(np.searchsorted(sure, np.arange(len(table))) - 1, 0)]
            length = np.where(doubtful, length[before], length)
        else:
            length = (length - 1) % HOUR + 1
    for short in (SECOND, MINUTE):  # an end such as 00:59 is meant to be included
        length = np.where((length + short) % (5 * MINUTE) == 0, length + short, length)
    table.refuse(length <= 0, column, "is not after the period's start")
    return Periods(start, start + length)


def _at_a_change(wall: Ints, clock: Clock) -> Mask:
    early, late = both_readings(wall, clock)
    return np.asarray((early != late) | (early == INVALID))


def settlement_periods(table: Table, day: int, period: int) -> Periods:
    """British settlement periods: half hours counted from UK midnight, 46 to 50 in a day."""
    midnight = parse_stamps(table, day, "dmy").at // DAY * DAY
    start = counted_from_midnight(table, midnight, period, require_clock(table, UK), 30 * MINUTE)
    return Periods(start, start + 30 * MINUTE)
