"""What a reader returns: one channel for each area and series."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats, Instants, Ints, Mask
from windbid.days import Periods, describe_instant
from windbid.errors import InputError
from windbid.readers.parsing.dates import INVALID
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.units import known_unit, price_unit

LOGGER_BLANKS = (-999.0, -999.9, -999.99, -1000.0, -9999.0, -99999.0, -7999.0, -6999.0)
"""What loggers write for a missing reading."""


@dataclass(frozen=True, eq=False)
class Channel:
    area: str
    series: str
    unit: str
    start: Instants
    end: Instants
    value: Floats
    rows: Ints
    """The row of the file that each value is from."""
    issued_at: Instants | None = None
    delay: int | None = None
    """How long after its period a value is published, where that is not the usual rule."""

    def take(self, rows: Mask | Ints) -> "Channel":
        return replace(
            self,
            start=self.start[rows],
            end=self.end[rows],
            value=self.value[rows],
            rows=self.rows[rows],
            issued_at=None if self.issued_at is None else self.issued_at[rows],
        )


@dataclass(frozen=True)
class Layout:
    """One kind of file: how to know its header from the headings' keys, and how to read it."""

    name: str
    knows: Callable[[list[str]], bool]
    read: Callable[[Table], Iterable[Channel]]
    by_text: bool = False
    """Whether `knows` wants the headings as written rather than their keys."""


Areas = str | tuple[Ints, list[str]]
"""One area for all rows, or a code per row and the name of each code."""


def channels(
    table: Table,
    when: Periods,
    areas: Areas,
    series: str,
    unit: str,
    values: int | Floats,
    issued_at: Instants | None = None,
) -> Iterator[Channel]:
    """A column's or an array's values in the stored unit, split by area."""
    value = table.numbers(values) if isinstance(values, int) else values
    measured = series.startswith(("wind_speed", "wind_direction", "wind_power"))
    if measured and np.fmin.reduce(value, initial=0) <= max(LOGGER_BLANKS):
        value = np.where(np.isin(value, LOGGER_BLANKS), np.nan, value)
    unit, factor = known_unit(unit) or (price_unit(unit) or unit, 1.0)
    if unit == "MWh" and not series.endswith("volume"):
        unit, value = "MW", value / when.hours
    if factor != 1:
        value = np.round(value * factor, 9)
    whole = Channel("", series, unit, when.start, when.end, value, table.rows, issued_at)
    if isinstance(areas, str):
        yield replace(whole, area=areas)
        return
    for code in np.unique(areas[0]):
        part = whole.take(areas[0] == code)
        if not areas[1][code]:
            raise InputError(table.file, "the row names no area", int(part.rows[0]))
        yield replace(part, area=areas[1][code])


def zones(table: Table, column: int) -> tuple[Ints, list[str]]:
    """A column of bidding zones, in capitals."""
    codes, names = table.labels(column)
    upper, recoded = np.unique([name.upper() for name in names], return_inverse=True)
    return recoded[codes], [str(name) for name in upper]


def joined(parts: list[Channel]) -> Channel:
    """Channels of the same area, series and unit as one."""
    if len(parts) == 1:
        return parts[0]
    issued = [part.issued_at for part in parts if part.issued_at is not None]
    return replace(
        parts[0],
        start=np.concatenate([part.start for part in parts]),
        end=np.concatenate([part.end for part in parts]),
        value=np.concatenate([part.value for part in parts]),
        rows=np.concatenate([part.rows for part in parts]),
        issued_at=np.concatenate(issued) if issued else None,
    )


def in_order(channel: Channel, file: str, duplicates: str) -> tuple[Channel, int]:
    """A channel in order of time without missing or repeated values, and the count of repeats."""
    if np.isnan(channel.value).any():
        channel = channel.take(~np.isnan(channel.value))
    if not len(channel.value):
        return channel, 0
    if channel.start.min() == INVALID:
        raise InputError(
            file,
            "this time does not exist, because the clocks went forward; if the clock ignores "
            "summer time, set timezone (--timezone) to a fixed offset such as Etc/GMT-1",
            int(channel.rows[np.argmin(channel.start)]),
        )
    if (channel.start[1:] >= channel.end[:-1]).all():
        return channel, 0
    issue = np.zeros_like(channel.start) if channel.issued_at is None else channel.issued_at
    order = np.lexsort((channel.start, issue))
    channel, issue = channel.take(order), issue[order]
    overlap = (channel.start[1:] < channel.end[:-1]) & (issue[1:] == issue[:-1])
    repeat = (
        overlap & (channel.start[1:] == channel.start[:-1]) & (channel.end[1:] == channel.end[:-1])
    )
    differs = repeat & (channel.value[1:] != channel.value[:-1])
    what = f"{channel.series} for {channel.area}"
    for rows, cause in (
        (overlap & ~repeat, "overlaps the period in row {}"),
        (
            differs & (duplicates == "refuse"),
            "differs from row {} for the same time; set duplicates (--duplicates) to first or last",
        ),
    ):
        if rows.any():
            at = int(np.argmax(rows))
            when = describe_instant(channel.start[at + 1])
            raise InputError(
                file,
                f"{what} at {when} {cause.format(channel.rows[at])}",
                int(channel.rows[at + 1]),
            )
    kept = np.r_[True, ~repeat] if duplicates == "first" else np.r_[~repeat, True]
    return channel.take(kept), int(repeat.sum())


def wind_totals(ordered: list[Channel]) -> Iterator[Channel]:
    """Onshore plus offshore wind, for the periods that have both."""
    by_name = {(channel.area, channel.series): channel for channel in ordered}
    for (area, series), onshore in by_name.items():
        name = series.removesuffix("_onshore")
        offshore = by_name.get((area, f"{name}_offshore"))
        if (
            name != series
            and offshore
            and (area, name) not in by_name
            and onshore.issued_at is None
        ):
            _, mine, theirs = np.intersect1d(onshore.start, offshore.start, return_indices=True)
            total = np.round(onshore.value[mine] + offshore.value[theirs], 6)
            yield replace(onshore.take(mine), series=name, value=total)
