"""The `input_overlaps` table: which file's values stand in place of which other's, and why."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from resources.lake.store import Lake
from windbid.days import describe_instant
from windbid.tables.validation import schema

Entry = Mapping[str, Any]
"""A row of `input_files`."""


def note_overlaps(
    lake: Lake, entry: Entry, found: pd.DataFrame, known: Mapping[str, Entry]
) -> None:
    """Add what `reconcile` found for a file, inside the caller's transaction."""
    if found.empty:
        return
    entries = {**known, entry["file"]: entry}
    rows = found.assign(
        source=entry["source"],
        winner_state=[_state(entries[winner]) for winner in found["winner"]],
        lost_as=np.select(
            [found["is_held"], found["file"].isin(entries)], ["older", "overwritten"], "gone"
        ),
    )
    typed = pa.Table.from_pandas(rows, schema("input_overlaps"), preserve_index=False)
    with lake.offered("overlaps_found", typed):
        lake.sql.execute("INSERT INTO input_overlaps BY NAME FROM overlaps_found")


def forget_losses(lake: Lake, entry: Entry) -> None:
    lake.sql.execute(
        "DELETE FROM input_overlaps WHERE source = ? AND file = ?", [entry["source"], entry["file"]]
    )


def freed_files(lake: Lake, source: str, standing: Mapping[str, Entry]) -> set[str]:
    """The files that may now win what they lost: they are back, or the winner has changed or gone."""

    def stands(winner: str, state: str) -> bool:
        entry = standing.get(winner)
        return entry is not None and (bool(entry["cause"]) or _state(entry) == state)

    found = lake.ask(
        "SELECT DISTINCT source, file, winner, winner_state, lost_as FROM input_overlaps"
    )
    return {
        file
        for folder, file, winner, state, lost_as in found
        if folder == source and (lost_as == "gone" or not stands(winner, state))
    }


def _state(entry: Entry) -> str:
    return f"{entry['sha256'][:12]} {entry['read_with']}"


def disagreements(lake: Lake, present: Mapping[str, Collection[str]], day: date) -> list[str]:
    """A line for each two files that differ, with those nearest to the day first."""
    if "input_overlaps" not in lake.written():
        return []
    found = lake.sql.execute(
        """
        SELECT source, o.file, winner, sum(differing), epoch_us(min(o.start_utc)),
            epoch_us(any_value(w.revised_at)), epoch_us(any_value(f.revised_at)), bool_or(lost_as = 'older')
        FROM input_overlaps o JOIN input_files f USING (source, file)
        JOIN (SELECT * RENAME (source AS its_source, file AS its_file) FROM input_files) w
            ON its_source = source AND its_file = winner
        WHERE differing > 0 AND starts_with(winner_state, w.sha256[:12])
        GROUP BY 1, 2, 3 ORDER BY min(abs(o.start_utc::DATE - ?)), 1, 2, 3
        """,
        [day],
    )
    lines = []
    for source, file, winner, count, first, later, earlier, is_older in found.fetchall():
        if winner not in present[source]:
            continue
        if file not in present[source]:
            why = f"{file} is gone"
        elif not is_older:
            why = f"{file} no longer holds those values"
        else:
            times = (describe_instant(each, "%Y-%m-%d %H:%M:%S %Z") for each in (later, earlier))
            why = "it is the later revision, of {} against {}".format(*times)
        lines.append(
            f"inbox/{source}/{winner} and {file} disagree in {count} value(s), the first at "
            f"{describe_instant(first)}; {winner} wins, as {why}"
        )
    return lines
