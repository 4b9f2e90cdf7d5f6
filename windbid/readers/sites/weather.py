"""Weather forecasts: Open-Meteo replies, and tables of speeds or of u and v winds."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from windbid.arrays import Instants
from windbid.days import DAY, SECOND, Periods
from windbid.readers.parsing.channel import Areas, Channel, Layout, channels
from windbid.readers.parsing.clock import Clock, in_utc, stamped_periods, time_column
from windbid.readers.parsing.dates import parse_stamps
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.text import key
from windbid.readers.parsing.units import known_unit, split_heading

MAIN_HEIGHT = "100"
"""Winds at 100 m are `wind_speed` and `wind_direction`; other heights end in `_10m` and so on."""
_WIND = r"wind(speed|direction)(?:(\d+)m)?(?:previousday(\d))?"
FETCHED = "fetched-%Y%m%dT%H%M%SZ"
"""A reply does not say when it was made, so the downloader puts that in the file's name."""


def rows_by_site(table: Table) -> tuple[Areas, Periods]:
    """The site and period of each row of a plain table, or of a GEFCom2014 one."""
    if (zone := table.find("ZONEID")) is not None:
        codes, names = table.labels(zone)
        # The competition names no time zone and has no clock changes; its stamps end the hour.
        clock = table.options.timezone or "UTC"
        when = stamped_periods(
            table, time_column(table), clock, groups=codes, ends=True, minutes=60
        )
        return (codes, [f"zone{name.removesuffix('.0')}" for name in names]), when
    named = table.find("Wind_turbine_name", "turbine", "turbine_id", "turbine_name", "site", "area")
    areas: Areas = table.options.area or "site" if named is None else table.labels(named)
    groups = None if isinstance(areas, str) else areas[0]
    return areas, stamped_periods(table, time_column(table), _stated_offset(table), groups=groups)


def _stated_offset(table: Table) -> Clock | None:
    """Open-Meteo shifts a whole reply by one offset, even across a clock change."""
    if isinstance(table.document, dict) and "utc_offset_seconds" in table.document:
        return int(table.document["utc_offset_seconds"]) * SECOND
    for names, values in zip(table.preamble, table.preamble[1:], strict=False):
        stated = dict(zip(map(key, names), values, strict=False)).get("utcoffsetseconds", "")
        if re.fullmatch(r"-?\d+", stated):
            return int(stated) * SECOND
    return None


def issue_times(table: Table) -> Instants | None:
    """Each row's issue time: from a column, or else from the downloader's name for the file."""
    column = table.find(
        "issued_at", "issue_time", "issue_time_utc", "forecast_time", "reference_time"
    )
    if column is not None:
        clock = "UTC" if table.keys[column].endswith("utc") else None
        return in_utc(table, parse_stamps(table, column), clock)
    if named := re.search(r"fetched-\d{8}T\d{6}Z", table.file):
        fetched = datetime.strptime(named[0], FETCHED).replace(tzinfo=UTC)
        return np.full(len(table), round(fetched.timestamp()) * SECOND)
    return None


def _series(quantity: str, height: str | None) -> str:
    return f"wind_{quantity}" + ("" if height in (None, "", MAIN_HEIGHT) else f"_{height}m")


def _speed_unit(table: Table, heading: str, usual: str | None = None) -> str:
    reply = table.document if isinstance(table.document, dict) else {}
    listed = (reply.get("hourly_units") or reply.get("minutely_15_units") or {}).get(heading)
    unit = listed or split_heading(heading)[1] or table.options.unit or usual
    if not unit or (known_unit(str(unit)) or ("",))[0] != "m/s":
        raise table.error(
            f"'{heading}' states no unit of speed; set unit (--unit), such as m/s or km/h"
        )
    return str(unit)


def _read(table: Table) -> Iterator[Channel]:
    areas, when = rows_by_site(table)
    issued = issue_times(table)
    names = [key(split_heading(heading)[0]) for heading in table.header]
    for column, (name, heading) in enumerate(zip(names, table.header, strict=True)):
        if found := re.fullmatch(_WIND, name):
            unit = "deg" if found[1] == "direction" else _speed_unit(table, heading)
            made = when.start - int(found[3]) * DAY if found[3] else issued
            if made is None and has(names, ".*previousday.*"):
                made = (
                    when.start
                )  # beside older runs, the plain column is the last run before the hour
            yield from channels(table, when, areas, _series(found[1], found[2]), unit, column, made)
        elif (found := re.fullmatch(r"u(\d*)m?", name)) and (north := f"v{name[1:]}") in names:
            u, v = table.numbers(column), table.numbers(names.index(north))
            unit = _speed_unit(table, heading, "m/s")  # weather models give components in SI
            speed, direction = np.hypot(u, v), np.degrees(np.arctan2(-u, -v)).round(6) % 360
            yield from channels(
                table, when, areas, _series("speed", found[1]), unit, speed.round(6), issued
            )
            yield from channels(
                table, when, areas, _series("direction", found[1]), "deg", direction, issued
            )


def _is_header(cells: list[str]) -> bool:
    names = [key(split_heading(cell)[0]) for cell in cells]
    return len(cells) > 1 and (has(names, _WIND) or has(names, r"u\d*m?", r"v\d*m?"))


LAYOUTS = [Layout("wind speeds, or u and v winds, by time", _is_header, _read, by_text=True)]
