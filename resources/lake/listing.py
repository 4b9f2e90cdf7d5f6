"""What the catalog lists for each table, and the answers that hold until a table's files change.

Each statement on the lake costs 10 ms or more before it reads a row, and a run has about a thousand.
Asking whether there is a newer version costs 2 ms, and nothing while the catalog's file is at rest.
"""

import re
import sys
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import duckdb
import numpy as np
import pandas as pd

from resources.lake.catalog import Catalog, literal
from windbid.tables.registry import TABLES

Answer = TypeVar("Answer")
KEPT_BYTES = 200e6
"""Beside these, the last answer of over half as many is kept, as several steps ask for the quantiles."""
ROW_BYTES = 300
"""About what Python needs for a row of a few values."""
FILES = """
SELECT table_name, max(id), sum(CASE WHEN is_live THEN gained ELSE 0 END) FROM (
    SELECT table_id, data_file_id AS id, record_count AS gained, end_snapshot IS NULL AS is_live
    FROM {data_file}
    UNION ALL
    SELECT d.table_id, delete_file_id, -delete_count, coalesce(d.end_snapshot, f.end_snapshot) IS NULL
    FROM {delete_file} d JOIN {data_file} f USING (data_file_id)
) AS files JOIN {table} USING (table_id) GROUP BY table_name
"""


class Files(NamedTuple):
    """A table's files. Every change to its rows adds a file or takes rows away."""

    newest: int
    rows: int


class Listing:
    """As of the last `refresh`, which sees the writes of every process."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, catalog: Catalog) -> None:
        self._sql, self._catalog = connection.cursor(), catalog
        self.latest = -1
        self.versions: dict[str, int] = {}
        """The version that last changed each table."""
        self.files: dict[str, Files] = {}
        """Of each table that has ever had one."""
        self._resting_state: object = None
        self._answers = OrderedDict[str, tuple[Any, int]]()

    def refresh(self) -> Self:
        state = self._catalog.resting_state()
        if state is not None and state == self._resting_state:
            return self
        newer = self._ask(
            f"SELECT commit_message, max(snapshot_id) FROM {self._named('snapshot_changes')} "
            f"WHERE snapshot_id > {self.latest} GROUP BY commit_message"
        )
        if newer:
            names = {each: self._named(each) for each in ("data_file", "delete_file", "table")}
            found = self._ask(FILES.format(**names))
            self.files = {table: Files(int(newest), int(rows)) for table, newest, rows in found}
            self.versions |= {table: int(version) for table, version in newer if table}
            self.latest = max(int(version) for _, version in newer)
        self._resting_state = state
        return self

    def forget(self) -> None:
        """Free the answers. From now on each question goes to the connection."""
        self._answers.clear()
        self._resting_state = None

    def _named(self, table: str) -> str:
        return self._catalog.table(table) if self._catalog.server else f"ducklake_{table}"

    def _ask(self, sql: str) -> list[tuple[Any, ...]]:
        """SQLite answers from its index, where DuckDB would fetch the whole list of versions."""
        if not self._catalog.server:
            sql = f"FROM sqlite_query('{Catalog.DATABASE}', {literal(sql)})"
        return self._sql.execute(sql).fetchall()

    def answer(self, sql: str, parameters: object, fetch: Callable[[], Answer]) -> Answer:
        """What `fetch` gives, or gave when the tables that the statement names had the same files."""
        words = sorted(set(re.findall(r"\w+", sql)))
        state = [self.files.get(word) for word in words if word in TABLES]
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            key = repr((sql, parameters, self.latest if Catalog.DATABASE in words else state))
        if key not in self._answers:
            self._answers[key] = (found := fetch()), _size_bytes(found)
        self._answers.move_to_end(key)
        answer: Answer = self._answers[key][0]
        large = [each for each, (_, size) in self._answers.items() if size > KEPT_BYTES / 2]
        for each in large[:-1]:
            del self._answers[each]
        sizes = {each: size for each, (_, size) in self._answers.items() if each not in large}
        excess = sum(sizes.values()) - KEPT_BYTES
        for each, size in sizes.items():
            if excess > 0:
                del self._answers[each]
                excess -= size
        return answer


def _size_bytes(answer: Any) -> int:
    if isinstance(answer, pd.DataFrame):
        return sum(column.array.nbytes for _, column in answer.items()) + ROW_BYTES
    blobs = sum(len(value) for row in answer[:1] for value in row if isinstance(value, bytes))
    return (len(answer) + 1) * ROW_BYTES + blobs
