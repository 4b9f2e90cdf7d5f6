"""A site's own data: meter readings, per-turbine SCADA and supplied power forecasts."""

import re
from collections.abc import Iterator

from windbid.readers.parsing.channel import Channel, Layout, channels
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.text import key
from windbid.readers.parsing.units import known_unit, split_heading
from windbid.readers.sites.weather import issue_times, rows_by_site

POWER = {
    "(active|wind|net|metered)?(power|production|output|energy|generation)|pavg|targetvar": "wind_power",
    "(wind)?(power|production)?forecast": "wind_power_forecast",
    "(active)?(power)?(setpoint|limit)": "power_setpoint",
    "(reserve)?call": "reserve_call",
    r"q\d\d": "wind_power_forecast_{}",
    "(available|possible)(active)?power": "available_power",
}
OTHER = {
    "wsavg|windspeed": ("wind_speed", "m/s"),
    "waavg|winddirection": ("wind_direction", "deg"),
    "baavg|pitch(angle)?": ("pitch_angle", "deg"),
}
PUBLISHED_UNITS = {"pavg": "kW", "targetvar": "pu"}
"""ENGIE's SCADA and GEFCom2014 state their units elsewhere."""


def _read(table: Table) -> Iterator[Channel]:
    areas, when = rows_by_site(table)
    for column, heading in enumerate(table.header):
        name, stated = split_heading(heading)
        for pattern, series in POWER.items():
            if re.fullmatch(pattern, key(name)):
                unit = stated or table.options.unit or PUBLISHED_UNITS.get(key(name), "")
                if (known_unit(unit) or ("",))[0] not in ("MW", "MWh", "pu"):
                    raise table.error(
                        f"'{heading}' states no unit of power; set unit (--unit) to kW, MW, kWh, MWh or pu"
                    )
                issued = issue_times(table) if "forecast" in series else None
                yield from channels(
                    table, when, areas, series.format(key(name)), unit, column, issued
                )
        for pattern, (series, usual) in OTHER.items():
            if re.fullmatch(pattern, key(name)):
                unit = stated if stated and known_unit(stated) else usual
                yield from channels(table, when, areas, series, unit, column)


def _is_header(cells: list[str]) -> bool:
    names = [key(split_heading(cell)[0]) for cell in cells]
    return (
        sum(map(bool, cells)) + (not cells[0]) > 1
        and has(names, "|".join(POWER))
        and len(cells) > 1
    )


LAYOUTS = [
    Layout("a time column with power, energy or a forecast", _is_header, _read, by_text=True)
]
