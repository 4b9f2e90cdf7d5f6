"""Outages: Elexon's REMIT messages, and plain tables with a row for each.

A message's rows have the series `unavailable_capacity:<its id>`, and each revision is an issue of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Instants
from windbid.days import END_OF_TIME, Periods
from windbid.readers.parsing.channel import Channel, Layout
from windbid.readers.parsing.clock import moments_in_utc
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.units import known_unit
from windbid.timeline import paint

AVAILABLE, UNAVAILABLE = "available_capacity", "unavailable_capacity"
WITHDRAWN = "dismissed", "cancelled", "withdrawn"
STARTS = "from", "start", "start_utc", "start_time"
ENDS = "to", "end", "end_utc", "end_time"
AMOUNTS = "(un)?available(capacity|power)?(mw|kw)?"


def _moments(table: Table, column: int | None, if_blank: Instants | int) -> Instants:
    at = np.broadcast_to(if_blank, len(table)).astype(np.int64)
    if column is not None and (is_given := table.text(column) != "").any():
        at[is_given] = moments_in_utc(table.take(is_given), column)
    return at


def _messages(table: Table) -> Iterator[Channel]:
    """A message's profile goes before its `availableCapacity`, which is only the profile's lowest value."""
    start, end = (
        _moments(
            table,
            table.find(f"{edge}Time"),
            moments_in_utc(table, table.column(f"event{edge}Time")),
        )
        for edge in ("start", "end")
    )
    left_mw = table.numbers(stated := table.column("availableCapacity"))
    if (profile := table.find("capacity")) is not None:
        left_mw = np.where(np.isnan(profile_mw := table.numbers(profile)), left_mw, profile_mw)
    lost_mw = np.maximum(table.numbers(table.column("normalCapacity")) - left_mw, 0)
    if (status := table.find("eventStatus")) is not None:
        lost_mw = np.where(np.isin(table.keyed(status), WITHDRAWN), 0, lost_mw)
    table.refuse(np.isnan(lost_mw), stated, "or normalCapacity is missing")
    # Only the later of two revisions in the same second counts, so the number breaks the tie.
    revision = np.nan_to_num(table.numbers(table.column("revisionNumber"))).astype(np.int64)
    published = moments_in_utc(table, table.column("publishTime")) + revision
    units, events = table.text(table.column("assetId")), table.text(table.column("mrid"))
    spans = Periods(start, np.maximum(end, start + 1))
    yield from _worst(table, spans, units, f"{UNAVAILABLE}:" + events, lost_mw, published)


def _plain(table: Table) -> Iterator[Channel]:
    column = next(n for n, name in enumerate(table.keys) if has([name], AMOUNTS))
    name = UNAVAILABLE if table.keys[column].startswith("un") else AVAILABLE
    unit, factor = known_unit(table.heading(column)[1] or table.options.unit or "") or ("", 1)
    if unit != "MW":
        raise table.error(f"'{table.header[column]}' names no unit of power; head it available_mw")
    start = moments_in_utc(table, table.column(*STARTS))
    end = _moments(table, table.column(*ENDS), END_OF_TIME)
    table.refuse(end <= start, table.column(*ENDS), "is not after the start")
    power_mw = factor * table.numbers(column)
    table.refuse(~(power_mw >= 0), column, "is no power")
    if (site := table.find("site", "area", "unit")) is not None:
        sites = table.text(site)
        table.refuse(sites == "", site, "names no site")
    elif table.options.area:
        sites = np.full(len(table), table.options.area, object)
    else:
        raise table.error("it names no site; put it in the site's folder, or add a column `site`")
    event, known = table.find("id"), table.find("known_at", "published_at", "issued_at")
    series = np.full(len(table), name, object) if event is None else f"{name}:" + table.text(event)
    published = None if known is None else moments_in_utc(table, known)
    for channel in _worst(table, Periods(start, end), sites, series, power_mw, published):
        yield channel
        # A blank over all time, so that an outage which a new version of the file lacks is withdrawn.
        always = np.array([0]), np.array([END_OF_TIME])
        yield replace(
            channel.take(np.array([0])), start=always[0], end=always[1], value=np.array([np.nan])
        )


def _worst(
    table: Table,
    spans: Periods,
    areas: np.ndarray,
    series: np.ndarray,
    power_mw: Floats,
    published: Instants | None,
) -> Iterator[Channel]:
    """A channel for each area, series and issue. Where its rows overlap, the deepest outage shows."""
    keys = pd.DataFrame(
        {"area": areas, "series": series, "issue": 0 if published is None else published}
    )
    for rows in keys.groupby(list(keys)).indices.values():
        at = np.asarray(rows)[np.argsort(spans.start[rows], kind="stable")]
        depth = power_mw[at] * (1 if series[at[0]].startswith(UNAVAILABLE) else -1)
        pieces, shown = paint(
            Periods(spans.start[at], spans.end[at]), np.argsort(np.argsort(depth))
        )
        at = at[shown]
        issued_at = None if published is None else published[at]
        yield Channel(
            areas[at[0]],
            series[at[0]],
            "MW",
            pieces.start,
            pieces.end,
            power_mw[at],
            table.rows[at],
            issued_at,
        )


LAYOUTS = [
    Layout(
        "REMIT messages", lambda keys: has(keys, "mrid", "assetid", "eventstarttime"), _messages
    ),
    Layout(
        "a table with from, to and available_mw",
        lambda keys: has(keys, "from|start(utc|time)?", AMOUNTS),
        _plain,
    ),
]
