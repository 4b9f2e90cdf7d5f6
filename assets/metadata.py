"""What the Dagster UI shows about a table: its schema and a preview."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from windbid.problems import Problem, describe_problems
from windbid.tables.columns import COLUMNS
from windbid.tables.registry import TABLES

_ESCAPED = str.maketrans({mark: f"\\{mark}" for mark in "\\`*_[]<>|!&#~:"})
PREVIEW_ROWS = 5
MOST_FILES = 12


def column_schema(table: str) -> dict[str, Any]:
    spec = TABLES[table]
    columns = [
        dg.TableColumn(
            name,
            column.type,
            column.meaning + (f" [{column.unit}]" if column.unit else ""),
            dg.TableColumnConstraints(nullable=name in spec.optional),
        )
        for name in spec.columns
        for column in [COLUMNS[name]]
    ]
    return {"dagster/column_schema": dg.TableSchema(columns), "dagster/table_name": table}


def _cell(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"{len(value)} values"
    if value is None or value is pd.NaT or value != value:
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}" if value.tzinfo else f"{value:%Y-%m-%d}"
    if isinstance(value, float):
        return f"{value:.3f}".rstrip("0").rstrip(".")
    return plain_text(value)


def plain_text(value: object) -> str:
    """Text that Markdown shows as it is."""
    return " ".join(str(value).split()).translate(_ESCAPED)


def previews(table: str, rows: pd.DataFrame, groups: dict[Any, Any]) -> dict[Any, dg.MetadataValue]:
    """A Markdown table of the first rows of each group, given the groups' row positions."""
    names = [name for name in TABLES[table].columns if name in rows]
    positions = [at for index in groups.values() for at in index[:PREVIEW_ROWS]]
    lines = iter(rows[names].iloc[positions].itertuples(index=False))
    head = f"|{'|'.join(names)}|\n{'|---' * len(names)}|\n"
    return {
        group: dg.MetadataValue.md(
            head + "".join(f"|{'|'.join(map(_cell, next(lines)))}|\n" for _ in index[:PREVIEW_ROWS])
        )
        for group, index in groups.items()
    }


def preview(table: str, rows: pd.DataFrame) -> dg.MetadataValue:
    if rows.empty:
        return dg.MetadataValue.md("No rows.")
    return previews(table, rows, {0: range(len(rows))})[0]


def describe_partitions(
    context: dg.AssetExecutionContext,
    table: str,
    fresh: pd.DataFrame,
    skipped: pd.DataFrame,
    computed: list[date],
    problems: list[Problem],
    only: set[tuple[str, str]] | None,
    files: Mapping[date, list[str]],
) -> None:
    """Give each partition its own row count, preview and problems. `only` are the strategies computed."""
    counts, shown = dict[str, int](), dict[str, dg.MetadataValue]()
    for rows in filter(len, (fresh, skipped)):
        groups = {str(day)[:10]: at for day, at in rows.groupby("delivery_date").indices.items()}
        counts |= {key: len(at) for key, at in groups.items()}
        shown |= previews(table, rows, groups)
    for key in context.partition_keys:
        day = date.fromisoformat(key)
        metadata: dict[str, Any] = {"dagster/partition_row_count": counts.get(key, 0)}
        if only is not None and day in computed:
            metadata = {"strategies": ", ".join(sorted({label for _, label in only}))}
        if key in shown:
            metadata["preview"] = shown[key]
        if day in files:
            lines = [f"- {plain_text(line)}" for line in files[day][-MOST_FILES:]]
            lines.append(f"\n{len(files[day])} file(s) in all: `windbid trace {table} {day}`")
            metadata["rests_on"] = dg.MetadataValue.md("\n".join(lines))
        if day not in computed:
            metadata["up_to_date"] = True
        if mine := [problem for problem in problems if problem.delivery_date == day]:
            metadata["problems"] = "\n".join(describe_problems(mine))
        context.add_asset_metadata(metadata, partition_key=key)
