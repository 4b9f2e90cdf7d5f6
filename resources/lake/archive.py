"""Reading the lake as a user does: queries, the versions of a table, and what changed."""

from contextlib import closing
from pathlib import Path

import duckdb
import pyarrow as pa

from resources.lake.catalog import (
    Catalog,
    open_to_read,
    quoted,
    require_lake,
    require_version,
    stored_columns,
)
from resources.lake.store import Lake
from resources.lake.versions import Version, resolve
from windbid.errors import WindbidError
from windbid.options import unknown
from windbid.tables.columns import COLUMNS
from windbid.tables.registry import TABLES


def existing_lake(folder: Path) -> Lake:
    require_lake(folder)
    return Lake(folder)


def require_table(table: str) -> None:
    if table not in TABLES:
        raise WindbidError(unknown("table", table, TABLES))


class ReadOnlyLake(Lake):
    """The lake as it is, or was at a version. It takes no lock, and any write to it fails."""

    def __init__(self, folder: Path, version: Version | None = None) -> None:
        self.folder, self.catalog, self.versions_read = folder, Catalog.of(folder), {}
        self.sql = connection = open_to_read(folder, resolve(folder, version))
        self._list_tables()
        stored = stored_columns(connection)
        # Tables and columns that came later are there, and empty.
        for table, spec in TABLES.items():
            if absent := [name for name in spec.columns if name not in stored.get(table, ())]:
                nulls = ", ".join(f'NULL::{COLUMNS[name].type} AS "{name}"' for name in absent)
                rest = f", * FROM lake.main.{table}" if table in stored else " WHERE false"
                connection.execute(f"CREATE TEMP VIEW {table} AS SELECT {nulls}{rest}")


def query(folder: Path, sql: str, version: Version | None = None) -> pa.Table:
    """The result of one statement that only reads, now or as of a version."""
    with closing(open_to_read(folder, resolve(folder, version))) as connection:
        try:
            kinds = [statement.type for statement in connection.extract_statements(sql)]
            if kinds not in ([duckdb.StatementType.SELECT], [duckdb.StatementType.EXPLAIN]):
                raise WindbidError("the lake is read-only here: give one SELECT statement")
            if kinds == [duckdb.StatementType.EXPLAIN] and "analy" in sql.lower():
                raise WindbidError("EXPLAIN ANALYZE would run the statement; use plain EXPLAIN")
            return connection.execute(sql).to_arrow_table()
        except duckdb.Error as error:
            raise WindbidError(str(error)) from None


def history(folder: Path, table: str | None = None) -> pa.Table:
    """The versions of a table, or of all, oldest first, each with what it came from."""
    if table is not None:
        require_table(table)
    with closing(open_to_read(folder)) as connection:
        return connection.execute(
            """
            SELECT snapshot_id AS version, commit_message AS "table",
                date_trunc('second', snapshot_time) AS written_at,
                (commit_extra_info ->> 'added')::BIGINT AS added,
                (commit_extra_info ->> 'removed')::BIGINT AS removed,
                commit_extra_info ->> 'days' AS days,
                commit_extra_info ->> 'run_id' AS run_id,
                commit_extra_info ->> 'code_version' AS code_version,
                commit_extra_info ->> 'settings_hash' AS settings_hash,
                commit_extra_info ->> 'inputs' AS inputs
            FROM lake.snapshots() WHERE commit_message = coalesce(?, commit_message) ORDER BY 1
            """,
            [table],
        ).to_arrow_table()


def compared_versions(
    folder: Path, table: str, old: Version | None, new: Version | None
) -> tuple[int, int]:
    """By default, those on either side of the table's last change."""
    require_table(table)
    first, second = resolve(folder, old), resolve(folder, new)
    if first is not None and second is not None:
        return first, second
    with closing(ReadOnlyLake(folder)) as lake:
        if (second := lake.version(table) if second is None else second) is None:
            raise WindbidError(f"{table} has no version yet")
    return second - 1 if first is None else first, second


def diff(
    folder: Path,
    table: str,
    old: Version | None = None,
    new: Version | None = None,
    *,
    by_day: bool = False,
) -> pa.Table:
    """The rows removed and added between two versions, in the order of their key."""
    (old, new), spec = compared_versions(folder, table, old, new), TABLES[table]
    with closing(open_to_read(folder)) as connection:
        before, after = (_rows_at(connection, table, version) for version in (old, new))
        changes = (
            f"SELECT 'removed' AS change, * FROM ({before} EXCEPT ALL {after}) UNION ALL "
            f"SELECT 'added', * FROM ({after} EXCEPT ALL {before})"
        )
        if by_day and "delivery_date" in spec.columns:
            sql = (
                "SELECT delivery_date, count(*) FILTER (change = 'removed') AS removed, "
                f"count(*) FILTER (change = 'added') AS added FROM ({changes}) GROUP BY 1 ORDER BY 1"
            )
        else:
            sql = f"FROM ({changes}) ORDER BY {quoted(spec.key)}, change DESC"
        return connection.execute(sql).to_arrow_table()


def _rows_at(connection: duckdb.DuckDBPyConnection, table: str, version: int) -> str:
    """A query for a table at a version, with today's columns even if it had fewer then."""
    require_version(connection, version)
    nothing, then = f"FROM {table} WHERE false", f"FROM {table} AT (VERSION => {int(version)})"
    try:
        connection.execute(f"{then} LIMIT 0")
    except duckdb.CatalogException:
        return f"({nothing})"
    return f"({nothing} UNION ALL BY NAME {then})"
