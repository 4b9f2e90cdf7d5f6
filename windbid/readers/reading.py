"""Reading one file of any source. A new reader is a module of layouts and a line in `LAYOUTS`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyarrow as pa

from windbid.arrays import Instants
from windbid.days import SECOND
from windbid.errors import InputError, WindbidError
from windbid.options import unknown
from windbid.readers.mapped import OWN_LAYOUT, mapped_layout
from windbid.readers.parsing.archives import DEFAULT_LIMIT_MB, unpack
from windbid.readers.parsing.channel import Channel, Layout, in_order, joined, wind_totals
from windbid.readers.parsing.dates import INVALID, parse_day
from windbid.readers.parsing.opening import open_tables
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.text import key
from windbid.readers.publication import MEASURED_LIVE, delivery_days, known_at
from windbid.readers.publishers import (
    elexon,
    energinet,
    neso,
    nord_pool,
    regd_signal,
    regelleistung,
)
from windbid.readers.sites import met_mast, production, weather

LAYOUTS: dict[str, list[Layout]] = {
    "met_mast": met_mast.LAYOUTS,
    "regd_signal": regd_signal.LAYOUTS,
    "nord_pool": nord_pool.LAYOUTS,
    "neso": neso.LAYOUTS,
    "elexon": elexon.LAYOUTS,
    "energinet": energinet.LAYOUTS,
    "regelleistung": regelleistung.LAYOUTS,
    "weather": weather.LAYOUTS,
    "production": production.LAYOUTS,
}


@dataclass(frozen=True, eq=False)
class Reading:
    """All that one file holds."""

    channels: list[Channel]
    """Each in order of time. One whose column is blank is there, with no values."""
    known_at: list[Instants]
    span: tuple[int, int] | None
    """From the file's first stamp to its last, blank rows included."""
    revised_at: int | None
    """When the publisher says that the file was last updated."""
    duplicates: int
    notes: list[str]

    def __len__(self) -> int:
        return sum(len(channel.value) for channel in self.channels)

    def to_arrow(self) -> pa.Table:
        """The values as the rows of a source table."""
        stamp = pa.timestamp("us", "UTC")
        filled = [channel for channel in self.channels if len(channel.value)]
        batches = []
        for channel, known in zip(filled, self.known_at, strict=True):
            count = len(channel.value)
            numbers, day = delivery_days(channel.start)
            same = np.zeros(count, np.int8)
            issued = channel.issued_at
            batches.append(
                pa.record_batch(
                    {
                        "start_utc": pa.array(channel.start, stamp),
                        "end_utc": pa.array(channel.end, stamp),
                        "area": pa.DictionaryArray.from_arrays(same, [channel.area], safe=False),
                        "series": pa.DictionaryArray.from_arrays(
                            same, [channel.series], safe=False
                        ),
                        "value": channel.value,
                        "unit": pa.DictionaryArray.from_arrays(same, [channel.unit], safe=False),
                        "delivery_date": pa.array(numbers.astype(np.int32)[day], pa.date32()),
                        "known_at": pa.array(known, stamp),
                        "issued_at": pa.nulls(count, stamp)
                        if issued is None
                        else pa.array(issued, stamp),
                    }
                )
            )
        return pa.Table.from_batches(batches) if batches else pa.table({})


def read_source(
    source: str,
    content: bytes,
    file: str,
    ways: Sequence[ReadOptions] = (ReadOptions(),),
    limit_mb: float = DEFAULT_LIMIT_MB,
) -> Reading:
    """Read a file whole, or raise an `InputError` that names it, the row and the cause."""
    if source not in LAYOUTS:
        raise WindbidError(f"{unknown('source', source, LAYOUTS)}, of {', '.join(LAYOUTS)}")
    found: dict[tuple[str, str, str, bool], list[Channel]] = {}
    tables: list[Table] = []
    for name, member in unpack(content, file, limit_mb):
        for options in ways:
            for table, read in _tables(source, member, name, options, limit_mb):
                tables.append(table)
                for channel in read:
                    label = channel.area, channel.series, channel.unit, channel.issued_at is None
                    found.setdefault(label, []).append(channel)
    policy = ways[0].duplicates or ("last" if source in MEASURED_LIVE else "refuse")
    whole = [joined(parts) for _, parts in sorted(found.items())]
    ordered = [in_order(channel, file, policy) for channel in whole]
    repeats = sum(count for _, count in ordered)
    kept = [channel for channel, _ in ordered]
    kept += wind_totals(kept)
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    if repeats:
        notes.append(
            f"{repeats} values repeat a time; the {policy.replace('refuse', 'last')} counts"
        )
    return Reading(
        channels=kept,
        known_at=[known_at(c, source, ways[0]) for c in kept if len(c.value)],
        span=_span(whole),
        revised_at=max(filter(None, map(_revised_at, tables)), default=None),
        duplicates=repeats,
        notes=notes,
    )


def _tables(
    source: str, content: bytes, file: str, options: ReadOptions, limit_mb: float
) -> list[tuple[Table, list[Channel]]]:
    layouts = [mapped_layout(options)] if options.columns else [OWN_LAYOUT, *LAYOUTS[source]]

    def layout_of(header: list[str]) -> Layout | None:
        keys = [key(heading) for heading in header]
        return next(
            (each for each in layouts if each.knows(header if each.by_text else keys)), None
        )

    tables = open_tables(content, file, options, lambda header: bool(layout_of(header)), limit_mb)
    if not tables:
        expected = "; ".join(layout.name for layout in layouts if layout is not OWN_LAYOUT)
        advice = "" if options.columns else ". Map any other table's columns under [[files]]"
        raise InputError(file, f"no header that {source} knows. Expected: {expected}{advice}")
    read = []
    for table in tables:
        layout = layout_of(table.header) if len(table) else None
        channels = list(layout.read(table)) if layout else []
        if len(table) and not channels and not table.notes:
            raise table.error(
                f"it has no column that {source} reads; map its columns under [[files]]"
            )
        read.append((table, channels))
    return read


def _span(channels: list[Channel]) -> tuple[int, int] | None:
    spans = [
        (int(c.start.min(where=c.start != INVALID, initial=c.end.max())), int(c.end.max()))
        for c in channels
        if len(c.start)
    ]
    return (min(first for first, _ in spans), max(last for _, last in spans)) if spans else None


def _revised_at(table: Table) -> int | None:
    if stated := table.stated(r"last updated (\S+)"):
        at = parse_day(stated[1], "dmy")
        return None if at == INVALID else at
    try:
        return round(datetime.fromisoformat(table.document["updatedAt"]).timestamp() * SECOND)
    except (TypeError, KeyError, ValueError):
        return None
