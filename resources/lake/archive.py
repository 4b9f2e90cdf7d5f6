"""Reading the lake as a user does: queries, the versions of a table, and what changed."""

from contextlib import closing
from pathlib import Path

import duckdb
import pyarrow as pa

from resources.lake.catalog import Catalog, quoted, refuse_newer_format, stored_columns
from resources.lake.store import Lake
from windbid.errors import WindbidError
from windbid.options import unknown
from windbid.tables.columns import COLUMNS
from windbid.tables.registry import TABLES


def _require_lake(folder: Path) -> None:
    if not Catalog.of(folder).exists():
        raise WindbidError(
            f"there is no lake in {folder.parent} yet; check --home, or use `windbid run`"
        )


def existing_lake(folder: Path) -> Lake:
    _require_lake(folder)
    return Lake(folder)


def _open(folder: Path, version: int | None = None) -> duckdb.DuckDBPyConnection:
    _require_lake(folder)
    connection = Catalog.of(folder).attach(read_only=True)
    refuse_newer_format(connection, folder)
    if version is None:
        return connection
    with closing(connection):
        _require_version(connection, version)
    return Catalog.of(folder).attach(read_only=True, version=version)


def _require_version(connection: duckdb.DuckDBPyConnection, version: int) -> None:
    if not connection.execute(
        "FROM lake.snapshots() WHERE snapshot_id = ?", [int(version)]
    ).fetchall():
        raise WindbidError(f"there is no version {version}; `windbid history` lists them")


def require_table(table: str) -> None:
    if table not in TABLES:
        raise WindbidError(unknown("table", table, TABLES))


class ReadOnlyLake(Lake):
    """The lake as it is, or was at a version. It takes no lock, and any write to it fails."""

    def __init__(self, folder: Path, version: int | None = None) -> None:
        self.folder, self.catalog, self.versions_read = folder, Catalog.of(folder), {}
        self.sql, stored = (connection := _open(folder, version)), stored_columns(connection)
        # Tables and columns that came later are there, and empty.
        for table, spec in TABLES.items():
            if absent := [name for name in spec.columns if name not in stored.get(table, ())]:
                nulls = ", ".join(f'NULL::{COLUMNS[name].type} AS "{name}"' for name in absent)
                rest = f", * FROM lake.main.{table}" if table in stored else " WHERE false"
                connection.execute(f"CREATE TEMP VIEW {table} AS SELECT {nulls}{rest}")


def query(folder: Path, sql: str, version: int | None = None) -> pa.Table:
    """The result of one statement that only reads, now or as of a version."""
    with closing(_open(folder, version)) as connection:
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
    with closing(_open(folder)) as connection:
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


def diff(
    folder: Path,
    table: str,
    old: int | None = None,
    new: int | None = None,
    *,
    by_day: bool = False,
) -> pa.Table:
    """The rows removed and added between two versions; by default, by the table's last change."""
    require_table(table)
    spec = TABLES[table]
    with closing(_open(folder)) as connection:
        if new is None:
            found = connection.execute(
                f"SELECT max(snapshot_id) FROM {Catalog.of(folder).snapshots} WHERE commit_message = ?",
                [table],
            )
            if (new := found.fetchall()[0][0]) is None:
                raise WindbidError(f"{table} has no version yet")
        old = new - 1 if old is None else old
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
    _require_version(connection, version)
    nothing, then = f"FROM {table} WHERE false", f"FROM {table} AT (VERSION => {int(version)})"
    try:
        connection.execute(f"{then} LIMIT 0")
    except duckdb.CatalogException:
        return f"({nothing})"
    return f"({nothing} UNION ALL BY NAME {then})"
