"""Merging a file's rows into its source table: the later revision wins."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from resources.lake.store import Change, Lake
from windbid.days import describe_days
from windbid.readers.reading import Reading
from windbid.tables.revisions import reconcile
from windbid.tables.validation import schema


def merge_rows(
    lake: Lake,
    entry: Mapping[str, Any],
    rows: pa.Table,
    reading: Reading,
    misread: Mapping[str, Any] | None,
    change: Change,
) -> None:
    """Apply a file to its table, inside the caller's transaction.

    Only the time that the file spans is touched, so a file may be overwritten with each new day.
    `misread` is the ledger entry of the same content read with other options or another reader.
    """
    source = entry["source"]
    spans = [reading.span] if reading.span else []
    if misread and misread["start_utc"]:
        spans.append((_instant(misread["start_utc"]), _instant(misread["end_utc"])))
    if not spans:
        return
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    window = f"end_utc > make_timestamptz({first}) AND start_utc < make_timestamptz({last})"
    rows = rows if len(rows) else schema(source).empty_table()
    if misread or _already_has(lake, source, window, reading):
        _reconcile(lake, entry, rows, reading, window, change, withdraw_all=misread is not None)
    elif len(rows):
        lake.append(source, rows)
        change.added = len(rows)
        change.days = describe_days(rows["delivery_date"].unique().to_pylist())


def _already_has(lake: Lake, source: str, window: str, reading: Reading) -> bool:
    if lake.version(source) is None:
        return False
    stored = lake.sql.execute(f"SELECT DISTINCT area, series FROM {source} WHERE {window}")
    return not {(c.area, c.series) for c in reading.channels}.isdisjoint(stored.fetchall())


def _instant(stamp: Any) -> int:
    return int(pd.Timestamp(stamp).as_unit("us").to_datetime64().astype("int64"))


def _reconcile(
    lake: Lake,
    entry: Mapping[str, Any],
    rows: pa.Table,
    reading: Reading,
    window: str,
    change: Change,
    *,
    withdraw_all: bool,
) -> None:
    source, run = entry["source"], lake.sql.execute
    labels = [{"area": c.area, "series": c.series, "unit": c.unit} for c in reading.channels]
    text = pa.schema(dict.fromkeys(("area", "series", "unit"), pa.string()))
    with lake.offered("headed", pa.Table.from_pylist(labels, text)):
        stored = run(
            f"SELECT rowid AS id, * FROM {source} WHERE {window} AND ((? AND file = ?) "
            "OR (area, series, unit) IN (SELECT (area, series, unit) FROM headed))",
            [withdraw_all, entry["file"]],
        ).to_arrow_table()
    newer = run(
        "SELECT file FROM input_files "
        "WHERE source = ? AND file <> ? AND revised_at > make_timestamptz(?::BIGINT)",
        [source, entry["file"], entry["revised_at"]],
    ).fetchall()
    old, new = (
        each.select(schema(source).names).cast(schema(source)).to_pandas(date_as_object=False)
        for each in (stored, rows)
    )
    losing, winning = reconcile(
        old, new, entry["file"], [file for (file,) in newer], withdraw_all=withdraw_all
    )
    change.removed, change.added = int(losing.sum()), int(winning.sum())
    if change.removed:
        with lake.offered("losing", stored.select(["id"]).filter(losing)):
            run(f"DELETE FROM {source} WHERE {window} AND rowid IN (FROM losing)")
    if change.added:
        lake.append(source, rows.filter(winning))
    touched = pd.concat([old["delivery_date"][losing], new["delivery_date"][winning]])
    change.days = describe_days(touched.drop_duplicates().dt.date)
