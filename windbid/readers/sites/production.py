"""A site's own data: meter readings, per-turbine SCADA and supplied power forecasts."""

import re
from collections.abc import Iterator

from windbid.readers.parsing.channel import Channel, Layout
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.text import key
from windbid.readers.parsing.units import known_unit, split_heading
from windbid.readers.sites.weather import site_keys

POWER = {
    "(active|wind|net|metered)?(power|production|output|energy|generation)(export|counter)?": "wind_power",
    "pavg|targetvar": "wind_power",
    "(wind)?(power|production)?forecast": "wind_power_forecast",
    "(turbine)?(active)?(power)?(setpoint|limit)": "power_setpoint",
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
    keys, claims = site_keys(table), dict[str, list[tuple[int, str]]]()
    for column in range(len(table.header)):
        name, stated = table.heading(column)
        for pattern, series in POWER.items():
            if re.fullmatch(pattern, key(name)):
                unit = stated or table.options.unit or PUBLISHED_UNITS.get(key(name), "")
                claims.setdefault(series.format(key(name)), []).append((column, unit))
        for pattern, (series, usual) in OTHER.items():
            if re.fullmatch(pattern, key(name)):
                unit = stated if stated and known_unit(stated) else usual
                yield from keys.channels(table, series, unit, column, forecast=False)
    for series, columns in claims.items():
        for column, unit in _power_before_energy(table, columns):
            yield from keys.channels(table, series, unit, column, forecast="forecast" in series)


def _power_before_energy(table: Table, columns: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Energy beside power says the same again, or is a counter."""
    kinds = {column: (known_unit(unit) or ("",))[0] for column, unit in columns}
    power = [each for each in columns if kinds[each[0]] in ("MW", "pu") and table.sample(each[0])]
    for column, _ in power or columns:
        if kinds[column] not in ("MW", "MWh", "pu"):
            raise table.error(
                f"'{table.header[column]}' states no unit of power; "
                "set unit (--unit) to kW, MW, kWh, MWh or pu"
            )
    return power or columns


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
