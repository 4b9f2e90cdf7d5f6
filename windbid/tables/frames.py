"""A table's rows in Arrow as the data frames that the steps take."""

from datetime import date
from functools import cache

import pandas as pd
import pyarrow as pa

from windbid.days import EPOCH
from windbid.tables.registry import TABLES
from windbid.tables.validation import schema


def as_frame(table: str, rows: pa.Table) -> pd.DataFrame:
    """Some of a table's columns, in their registered types."""
    typed = pa.schema(map(schema(table).field, rows.column_names))
    rows = rows.cast(typed).combine_chunks()
    frame: pd.DataFrame = rows.to_pandas(date_as_object=False, use_threads=False)
    return frame


def no_rows(table: str, columns: tuple[str, ...] = ()) -> pd.DataFrame:
    """An empty frame with these columns, or by default with all."""
    return _no_rows(table, columns or tuple(TABLES[table].columns)).copy(deep=False)


@cache
def _no_rows(table: str, columns: tuple[str, ...]) -> pd.DataFrame:
    return as_frame(table, schema(table).empty_table().select(columns))


def rows_by_day(rows: pa.Table) -> dict[date, int]:
    """How many rows each delivery day has. A table without days counts as one day."""
    if "delivery_date" not in rows.column_names:
        return {EPOCH: len(rows)} if len(rows) else {}
    counts = rows["delivery_date"].value_counts().to_pylist()
    return {each["values"]: each["counts"] for each in counts}
