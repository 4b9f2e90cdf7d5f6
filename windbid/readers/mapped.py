"""Tables that every source takes: those mapped by column in the settings, and windbid's own."""

from collections.abc import Iterator

import numpy as np

from windbid.days import Periods
from windbid.readers.parsing.channel import Areas, Channel, Layout, channels
from windbid.readers.parsing.clock import bounded_periods, in_utc, stamped_periods, time_column
from windbid.readers.parsing.dates import parse_stamps
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.text import key
from windbid.readers.parsing.units import known_unit, price_unit


def mapped_layout(options: ReadOptions) -> Layout:
    needed = [rule.column for rule in options.columns]
    return Layout(
        f"a table with the columns {', '.join(needed)}",
        lambda keys: {key(heading) for heading in needed} <= set(keys),
        _read_mapped,
    )


def _read_mapped(whole: Table) -> Iterator[Channel]:
    options = whole.options
    for rule in options.columns:
        if not (known_unit(rule.unit) or price_unit(rule.unit)) and (
            "price" in rule.series or rule.series.startswith(("wind_", "load"))
        ):
            raise whole.error(f"the unit '{rule.unit}' that is set for '{rule.column}' is unknown")
        table = whole.take(whole.matching(options.where) & whole.matching(rule.where))
        areas: Areas | None = rule.area
        if areas is None and options.area_column is not None:
            areas = table.labels(table.column(options.area_column))
        if (areas := areas or options.area) is None:
            raise table.error("a mapped table needs area or area_column in its settings")
        groups = None if isinstance(areas, str) else areas[0]
        when = stamped_periods(table, time_column(table), groups=groups)
        issued = None
        if options.issue_time is not None:
            issued = in_utc(table, parse_stamps(table, table.column(options.issue_time)), None)
        yield from channels(
            table, when, areas, rule.series, rule.unit, table.column(rule.column), issued
        )


def _read_own(table: Table) -> Iterator[Channel]:
    when = bounded_periods(table, table.column("start_utc"), table.column("end_utc"), "UTC")
    series, units = table.text(table.column("series")), table.text(table.column("unit"))
    table.refuse(series == "", table.column("series"), "names no series")
    issue = table.find("issued_at")
    for name, unit in sorted(set(zip(series, units, strict=True))):
        rows = np.flatnonzero((series == name) & (units == unit))
        part = table.take(rows)
        stated = issue is not None and part.columns[issue].null_count < len(part)
        yield from channels(
            part,
            Periods(when.start[rows], when.end[rows]),
            part.labels(table.column("area")),
            name.lower(),
            unit,
            table.column("value"),
            parse_stamps(part, issue).at if issue is not None and stated else None,
        )


OWN_LAYOUT = Layout(
    "the output of windbid read",
    lambda keys: has(keys, "startutc", "endutc", "area", "series", "value", "unit"),
    _read_own,
)
