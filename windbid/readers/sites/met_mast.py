"""Met masts: Campbell TOA5, NRG SymphoniePRO, Windographer, IJmuiden, plain CSV, cleaning logs."""

import re
from collections.abc import Iterator

import numpy as np

from windbid.days import HOUR, MINUTE, Periods
from windbid.readers.parsing.channel import Channel, Layout, channels
from windbid.readers.parsing.clock import TIME_HEADINGS, Clock, in_utc, stamped_periods, time_column
from windbid.readers.parsing.dates import parse_stamps
from windbid.readers.parsing.sensors import Sensor, recognise
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.text import key
from windbid.readers.parsing.units import known_unit

BLANK_ABOVE = 990.0
"""Windographer and many loggers write 999 or 9999 for a missing reading."""


def _measurements(table: Table) -> Iterator[Channel]:
    stamps = time_column(table)
    units = [""] * len(table.header)
    campbell = bool(table.stated(r"^\W*TOA5"))
    for line in range(2):  # TOA5 has a row of units and one of statistics; IJmuiden, of units
        if len(table) and not re.search(r"\d", (cells := table.cells(0))[stamps]):
            if any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells):
                break
            units = cells if line == 0 else units
            campbell |= key(cells[stamps]) == "ts"
            table = table.skip(1)
    when = stamped_periods(
        table, stamps, _stated_clock(table), ends=_stamped_at_end(table, campbell)
    )
    prefix = f"{table.options.area}/" if table.options.area else ""
    for column, heading in enumerate(table.header):
        if sensor := recognise(heading, units[column]):
            values = table.numbers(column)
            if len(values) and np.fmax.reduce(values) > BLANK_ABOVE:
                values = np.where(values > BLANK_ABOVE, np.nan, values)
            if sensor.series == "wind_direction" and np.fmin.reduce(values, initial=0) < 0:
                values = np.where((values < 0) & (values >= -180), values + 360, values)
            unit = _unit(table, sensor, heading)
            yield from channels(table, when, prefix + sensor.name, sensor.series, unit, values)
    along, across = table.find("Ux", "u"), table.find("Uy", "v")
    if along is not None and across is not None:
        # A sonic's axes need not point north, so they give a speed but no direction.
        speed = np.hypot(*(_component(table, column) for column in (along, across))).round(5)
        unit = _unit(
            table, Sensor("sonic", "wind_speed", units[along] or None), table.header[along]
        )
        yield from channels(table, when, f"{prefix}sonic", "wind_speed", unit, speed)


def _component(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column)
    return np.where(np.abs(values) > BLANK_ABOVE, np.nan, values)


def _stated_clock(table: Table) -> Clock | None:
    found = table.stated(r"time ?zone\W*(?:UTC|GMT)(?: ?([-+\u2212]) ?(\d\d?)(?::?(\d\d))?)?")
    if not found:
        return None
    offset = int(found[2] or 0) * HOUR + int(found[3] or 0) * MINUTE
    return offset if found[1] == "+" else -offset


def _stamped_at_end(table: Table, campbell: bool) -> bool:
    stated = table.stated(r"time ?stamps indicate the (\w+)")
    if stated and stated[1].lower() not in ("beginning", "start", "end"):
        raise table.error(
            f"stamps at the {stated[1]} of a step are not supported; export them at its start"
        )
    return stated[1].lower() == "end" if stated else campbell


def _unit(table: Table, sensor: Sensor, heading: str) -> str:
    if not sensor.series.startswith("wind_speed"):
        return "deg" if sensor.series.startswith("wind_direction") else "pu"
    calm = table.stated(r"calm threshold\W+[\d.,]+ ?([a-z/]+)")
    usual = calm[1] if calm else "m/s" if key(heading).startswith("mmij") else None
    unit = sensor.unit or table.options.unit or usual
    if unit is None or (known_unit(unit) or ("",))[0] != "m/s":
        cause = f"is in '{unit}', which is no speed" if unit else "states no unit"
        raise table.error(f"'{heading}' {cause}; set unit (--unit) to m/s, km/h, mph or kn")
    return unit


def _cleaning_log(table: Table) -> Iterator[Channel]:
    """Spans to leave out, as series `excluded_<reason>` for the sensors whose names start so."""
    first, last = table.column("Start", "Start Time"), table.column("Stop", "End Time", "End")
    start, end = (
        in_utc(table, parse_stamps(table, column, daily=False), None) for column in (first, last)
    )
    table.refuse(end <= start, last, "is not after the start")
    sensors = table.text(table.column("Sensor", "Data Column"))
    reason = table.find("Reason", "Flag Name")
    reasons = np.full(len(table), "log", object) if reason is None else table.keyed(reason)
    prefix = f"{table.options.area}/" if table.options.area else ""
    for sensor, why in sorted(set(zip(sensors, reasons, strict=True))):
        rows = np.flatnonzero((sensors == sensor) & (reasons == why))
        rows = rows[np.argsort(start[rows])]
        reach = np.maximum.accumulate(end[rows])
        opens = np.flatnonzero(np.r_[True, start[rows][1:] > reach[:-1]])
        spans = Periods(start[rows][opens], np.maximum.reduceat(reach, opens))
        ones, series = np.ones(len(spans)), f"excluded_{why or 'log'}"
        yield Channel(
            prefix + sensor, series, "flag", spans.start, spans.end, ones, table.rows[rows][opens]
        )


def _is_mast_header(cells: list[str]) -> bool:
    keys = [key(cell) for cell in cells]
    timed = not keys[0] or has(keys, "|".join([*TIME_HEADINGS, "seconds?", "elapsed"]))
    sensed = any(recognise(cell, "") for cell in cells) or has(keys, "ux?", "u?[yv]")
    return (timed and (sensed or has(keys, "timestamp", "record"))) or has(keys, r"mmijh\d+.+")


LAYOUTS = [
    Layout(
        "a cleaning log",
        lambda keys: has(keys, "sensor|datacolumn", "start(time)?", "stop|end(time)?"),
        _cleaning_log,
    ),
    Layout(
        "a time column with wind speeds or directions", _is_mast_header, _measurements, by_text=True
    ),
]
