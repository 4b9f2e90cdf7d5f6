"""Checking rows against the registry before they are written."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windbid.errors import WindbidError
from windbid.tables.columns import COLUMNS
from windbid.tables.registry import TABLES

ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "DOUBLE": pa.float64(),
    "DOUBLE[]": pa.list_(pa.float64()),
    "BIGINT": pa.int64(),
    "BLOB": pa.binary(),
    "BOOLEAN": pa.bool_(),
    "DATE": pa.date32(),
    "TIMESTAMPTZ": pa.timestamp("us", "UTC"),
}


class SchemaError(WindbidError):
    """Rows do not fit their table, so nothing was written."""


@cache
def schema(table: str) -> pa.Schema:
    return pa.schema((name, ARROW_TYPES[COLUMNS[name].type]) for name in TABLES[table].columns)


def validated(table: str, frame: pd.DataFrame) -> pa.Table:
    """The rows in the table's types, once they are complete, within bounds and unique."""
    spec = TABLES[table]
    if not len(frame):
        return schema(table).empty_table()
    frame = frame.assign(**{name: None for name in spec.optional if name not in frame})
    if odd := set(frame.columns) ^ set(spec.columns):
        raise SchemaError(f"{table}: missing or unregistered columns {sorted(odd)}")
    columns = {}
    for field in schema(table):
        values = pa.array(frame[field.name], from_pandas=True)
        if (
            pa.types.is_timestamp(field.type)
            and pa.types.is_timestamp(values.type)
            and not values.type.tz
        ):
            raise SchemaError(f"{table}: {field.name} has no time zone")
        try:
            columns[field.name] = values.cast(field.type)
        except pa.ArrowException as error:
            raise SchemaError(f"{table}: {field.name} is no {field.type} ({error})") from None
    rows = pa.table(columns)
    check_values(table, rows)
    if is_in_order(table, rows):
        return rows
    counts = rows.group_by(spec.key, use_threads=False).aggregate([([], "count_all")])
    if len(counts) < len(rows):
        repeated = counts.filter(pc.field("count_all") > 1).select(spec.key).to_pylist()[0]
        raise SchemaError(f"{table}: more than one row for {_in_words(repeated)}")
    return rows


def is_in_order(table: str, rows: pa.Table) -> bool:
    """Whether each row's key is whole, and follows the one before it."""
    is_tied = np.ones(max(len(rows) - 1, 0), bool)
    for column in rows.select(TABLES[table].key).columns:
        if column.null_count:
            return False
        earlier, later = column[:-1], column[1:]
        if (is_tied & pc.greater(earlier, later).to_numpy()).any():
            return False
        is_tied &= pc.equal(earlier, later).to_numpy()
    return not is_tied.any()


def check_values(table: str, rows: pa.Table) -> None:
    """Refuse nulls where none may be, infinities, values out of bounds and empty periods."""
    spec = TABLES[table]

    def refuse(wrong: pa.ChunkedArray, cause: str) -> None:
        if (at := pc.index(wrong, True).as_py()) >= 0:
            row = rows.select(spec.key).slice(at, 1).to_pylist()[0]
            raise SchemaError(f"{table}: {cause} for {_in_words(row)}")

    for name in spec.columns:
        values, column = rows[name], COLUMNS[name]
        if values.null_count and name not in spec.optional:
            refuse(values.is_null(), f"{name} is missing")
        if column.type == "DOUBLE":
            refuse(pc.invert(pc.is_finite(values)), f"{name} is not finite")
        if (
            column.type == "DOUBLE[]"
            and not pc.all(
                pc.is_finite(pc.list_flatten(values)), skip_nulls=False, min_count=0
            ).as_py()
        ):
            raise SchemaError(f"{table}: {name} holds a value that is not finite")
        if column.lowest is not None:
            refuse(pc.less(values, column.lowest), f"{name} is below {column.lowest:g}")
        if column.highest is not None:
            refuse(pc.greater(values, column.highest), f"{name} is above {column.highest:g}")
    if "end_utc" in spec.columns:
        refuse(pc.less_equal(rows["end_utc"], rows["start_utc"]), "a period ends before it starts")


def _in_words(row: dict[str, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in row.items() if value is not None)
