"""The lake: every table, with a version for each write that changes it."""

import glob
import hashlib
import json
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

import windbid
from resources.lake.catalog import Catalog, missing_definitions, quoted, refuse_newer_format
from resources.lake.listing import Answer, Files, Listing
from resources.lake.locks import confirm_locks
from windbid.days import describe_days
from windbid.errors import WindbidError
from windbid.problems import Problem
from windbid.tables.frames import as_frame, no_rows, rows_by_day
from windbid.tables.registry import TABLES
from windbid.tables.validation import is_in_order, schema, validated

ROWS_PER_FILE = 2**19
BATCH_ROWS = 2**14
"""DuckDB reserves room for a whole batch in each column, and a kept answer holds on to that."""
ROWS_FOR_THREADS = 5_000_000
"""While no table has so many, handing a statement to several threads costs more than it saves."""
ON_DAYS = "delivery_date BETWEEN ? AND ?"
PACKAGES = "windbid", "resources", "assets"


@cache
def code_version(folder: str = "") -> str:
    """The release, and a hash of the code that results come from, or of one folder of the library."""
    library, digest = Path(windbid.__file__).parent, hashlib.sha256()
    roots = [library / folder] if folder else [library.with_name(name) for name in PACKAGES]
    for file in sorted(
        file for root in roots for kind in ("py", "toml") for file in root.rglob(f"*.{kind}")
    ):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{windbid.__version__}+{digest.hexdigest()[:10]}"


@dataclass(frozen=True)
class Provenance:
    """What a write came from."""

    run_id: str
    settings_hash: str
    inputs: Mapping[str, int | str | None] = field(default_factory=dict)
    """The version of each table read, or the hash of the file."""
    code_version: str = field(default_factory=code_version)


@dataclass
class Change:
    """What a write did. A write that changes nothing makes no version."""

    added: int = 0
    removed: int = 0
    days: str = ""


class Lake:
    """A connection that can write. Other processes may read and write at the same time."""

    _listing: Listing | None = None
    """A lake in memory has no catalog, and keeps no answers here."""
    _is_writing = False

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.catalog = folder, Catalog.of(folder)
        self.versions_read: dict[str, int | None] = {}
        self.changed_here: set[str] = set()
        """The tables that this connection has changed."""
        # SQLite refuses a commit while another is under way, whatever its busy timeout.
        self._write_lock = self.catalog.lock("write")
        with self.locked():
            self.sql = self.catalog.attach(read_only=False)
            refuse_newer_format(self.sql, folder)
            if statements := missing_definitions(self.sql):
                self.sql.execute(f"BEGIN; {'; '.join(statements)}; COMMIT")
        self._list_tables()

    def _list_tables(self) -> None:
        self._listing = Listing(self.sql, self.catalog).refresh()
        if all(each.rows < ROWS_FOR_THREADS for each in self._listing.files.values()):
            self.sql.execute("SET threads = 1")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep all other writers out. The holder may do this again."""
        with self._write_lock:
            confirm_locks()
            if Catalog.of(self.folder) != self.catalog:
                raise WindbidError(
                    f"the catalog of {self.folder} was moved meanwhile; run this again"
                )
            yield

    def close(self) -> None:
        with suppress(duckdb.ConnectionException):  # closed already
            self.sql.interrupt()  # a query that Ctrl-C left goes on in DuckDB's own threads
        self.sql.close()
        if self._listing:
            self._listing.forget()

    def _listed(self) -> Listing:
        assert self._listing is not None
        return self._listing.refresh()

    def version(self, table: str) -> int | None:
        """The version that last changed a table."""
        return self._listed().versions.get(table)

    def versions(self, tables: Sequence[str]) -> dict[str, int]:
        """The same for each of these that was ever written."""
        listed = self._listed().versions
        return {table: listed[table] for table in tables if table in listed}

    def last_change(self, apart_from: list[str]) -> int | None:
        """The version that last changed any other table than these."""
        listed = self._listed().versions.items()
        return max((version for table, version in listed if table not in apart_from), default=None)

    def written(self) -> set[str]:
        """The tables that have files. Most homes leave many empty, and asking those is slowest."""
        return set(self._listed().files)

    def ask(self, sql: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        """The rows of a query, which is run again only once a table that it names has changed."""
        if self._listing:
            self._listing.refresh()
        return list(
            self._answer(sql, parameters, lambda: self.sql.execute(sql, parameters).fetchall())
        )

    def frame(self, sql: str) -> pd.DataFrame:
        """As `ask`, in a data frame."""

        def fetch() -> pd.DataFrame:
            rows: pd.DataFrame = self.sql.execute(sql).to_arrow_table(BATCH_ROWS).to_pandas()
            return rows

        if self._listing:
            self._listing.refresh()
        return self._answer(sql, "frame", fetch).copy(deep=False)

    def _answer(self, sql: str, parameters: object, fetch: Callable[[], Answer]) -> Answer:
        if self._listing is None or self._is_writing:
            return fetch()
        return self._listing.answer(sql, parameters, fetch)

    def stamp(self, name: str) -> str | None:
        """The state that some costly work was last done on."""
        return dict(self.ask("SELECT name, stamp FROM stamps")).get(name)

    def set_stamp(self, name: str, stamp: str) -> None:
        with self.transaction("stamps", Provenance("", "")):
            self.sql.execute("DELETE FROM stamps WHERE name = ?", [name])
            self.sql.execute("INSERT INTO stamps VALUES (?, ?)", [name, stamp])

    def files(self, tables: Sequence[str]) -> list[Files | None]:
        """A state of each table, which any change to its rows changes."""
        return [*map(self._listed().files.get, tables)]

    def count(self, table: str) -> int:
        return self.ask(f"SELECT count(*) FROM {table}")[0][0] if table in self.written() else 0

    def first_rows(self, table: str, count: int) -> pd.DataFrame:
        found = f"FROM {table} LIMIT {int(count)}"
        return self.frame(found) if self.count(table) else pd.DataFrame()

    def read(
        self,
        table: str,
        where: str = "true",
        parameters: Sequence[Any] = (),
        columns: Sequence[str] = (),
    ) -> pd.DataFrame:
        """Rows in the order of the table's key. The version read is noted for provenance."""
        self.versions_read[table] = version = self.version(table)
        if version is None and table not in self.written():
            return no_rows(table, tuple(columns))
        select = partial(self._select, table, where, parameters, columns)
        question = [*parameters], [*columns]
        return self._answer(f"{table} {where}", question, select).copy(deep=False)

    def _select(
        self, table: str, where: str, parameters: Sequence[Any], columns: Sequence[str]
    ) -> pd.DataFrame:
        spec = TABLES[table]
        names = list(columns or spec.columns)
        rows = self.sql.execute(
            f"SELECT {quoted(names)} FROM {table} WHERE {where} ORDER BY {quoted(spec.key)}",
            parameters,
        ).to_arrow_table(BATCH_ROWS)
        return as_frame(table, rows)

    def read_days(self, table: str, first: date, last: date) -> pd.DataFrame:
        return self.read(table, ON_DAYS, [first, last])

    def lookup(self, source: str, areas: Sequence[str], series: Sequence[str]) -> pd.DataFrame:
        """A source's rows for some areas and series. `site/` stands for every area under it."""
        if self.version(source) is None:  # most sources are never used, and are asked for often
            self.versions_read[source] = None
            return no_rows(source)
        named = [f"area IN ({', '.join('?' * len(areas))})"]
        parents = [area for area in areas if area.endswith("/")]
        named += ["starts_with(area, ?)"] * len(parents)
        where = f"({' OR '.join(named)}) AND series IN ({', '.join('?' * len(series))})"
        return self.read(source, where, [*areas, *parents, *series])

    @contextmanager
    def transaction(self, table: str, provenance: Provenance) -> Iterator[Change]:
        """Statements that all count, or none does. Fill in the change to label the version."""
        change = Change()
        with self.locked():
            self.sql.begin()
            self._is_writing = True
            try:
                yield change
                if change.added or change.removed:
                    provenance_json = json.dumps(asdict(provenance) | asdict(change))
                    self.sql.execute(
                        "CALL lake.set_commit_message('windbid', ?, extra_info => ?)",
                        [table, provenance_json],
                    )
                    self.changed_here.add(table)
                confirm_locks()
                self.sql.commit()
            except BaseException:
                with suppress(duckdb.Error):
                    self.sql.rollback()
                raise
            finally:
                self._is_writing = False

    @contextmanager
    def offered(self, name: str, rows: pa.Table) -> Iterator[None]:
        """Make rows visible to SQL under a name."""
        self.sql.register(name, rows)
        try:
            yield
        finally:
            with suppress(duckdb.Error):  # a failed transaction takes no more statements
                self.sql.unregister(name)

    def append(self, table: str, rows: pa.Table) -> None:
        """Add rows inside a transaction. Arrow writes their Parquet twice as fast as an INSERT."""
        folder = self.folder / "data" / "main" / table
        folder.mkdir(parents=True, exist_ok=True)
        times = [field.name for field in rows.schema if pa.types.is_timestamp(field.type)]
        options = {
            "use_dictionary": [n for n in rows.column_names if n not in (*times, "value")],
            "column_encoding": dict.fromkeys(times, "DELTA_BINARY_PACKED"),
            "store_schema": False,
            "write_batch_size": 65_536,
        }

        def write(part: pa.Table) -> str:
            path = folder / f"ducklake-{uuid.uuid4()}.parquet"
            with path.open("wb") as file:
                pyarrow.parquet.write_table(part, file, **options)
                file.flush()
                os.fsync(file.fileno())
            return str(path)

        # A column that cannot hold nulls is written without a mark for each row.
        fields = [field.with_nullable(rows[field.name].null_count > 0) for field in rows.schema]
        rows = pa.Table.from_arrays(rows.columns, schema=pa.schema(fields))
        parts = [rows.slice(at, ROWS_PER_FILE) for at in range(0, len(rows), ROWS_PER_FILE)]
        with ThreadPoolExecutor() as pool:
            paths = [glob.escape(path) for path in pool.map(write, parts)]
        self.sql.execute("CALL ducklake_add_data_files('lake', ?, ?)", [table, paths])

    def replace(
        self,
        table: str,
        frame: pd.DataFrame,
        provenance: Provenance,
        scope: Mapping[str, str | Sequence[date]] | None = None,
        keep: Sequence[Problem] = (),
    ) -> Change:
        """Replace the rows within a scope, by default all, in one step.

        A scope maps a column to its value, or `delivery_date` to a run of days. The stored rows of
        the portfolio days in `keep` stay. Only days that differ are rewritten.
        """
        rows, scope = validated(table, frame), scope or {}
        if not len(rows) and not self._may_have(table, scope):
            return Change()
        with self.locked():
            change = self._replace(table, rows, provenance, scope, keep)
            if list(scope) == ["delivery_date"] and not keep:
                self._hand_on(table, rows, scope["delivery_date"])
        return change

    def _hand_on(self, table: str, rows: pa.Table, days: Sequence[Any]) -> None:
        """Keep the rows that were just written as the answer for their days, which the next steps ask for."""
        span = [min(days), max(days)]
        is_within = all(span[0] <= day <= span[1] for day in rows_by_day(rows))
        if self._listing and is_within and is_in_order(table, rows):
            self._listed().answer(f"{table} {ON_DAYS}", (span, []), partial(as_frame, table, rows))

    def _replace(
        self,
        table: str,
        rows: pa.Table,
        provenance: Provenance,
        scope: Mapping[str, str | Sequence[date]],
        keep: Sequence[Problem],
    ) -> Change:
        spec, conditions, parameters = TABLES[table], ["true"], list[Any]()
        for column, wanted in scope.items():
            one = isinstance(wanted, str)
            conditions.append(f"{column} = ?" if one else f"{column} BETWEEN ? AND ?")
            parameters += [wanted] if one else [min(wanted), max(wanted)]
        if keep:
            strategy = "AND (k.strategy IS NULL OR k.strategy = t.strategy)"
            conditions.append(
                "NOT EXISTS (FROM kept k WHERE k.portfolio = t.portfolio AND k.delivery_date = "
                f"t.delivery_date {strategy if 'strategy' in spec.columns else ''})"
            )
        where, columns = " AND ".join(conditions), quoted(spec.columns)
        day = "delivery_date" if "delivery_date" in spec.columns else "DATE '1970-01-01'"
        stored, fresh = (
            f"SELECT {columns} FROM {table} t WHERE {where}",
            f"SELECT {columns} FROM fresh",
        )
        may_have = self._may_have(table, scope)
        kept = pa.Table.from_pylist([asdict(problem) for problem in keep], schema("problems"))
        with (
            self.transaction(table, provenance) as change,
            self.offered("fresh", rows),
            self.offered("kept", kept) if keep else nullcontext(),
        ):
            replacing = may_have and self.sql.execute(f"{stored} LIMIT 1", parameters).fetchall()
            if replacing:
                differing = self.sql.execute(
                    f"SELECT {day}, sum(greatest(n, 0)), sum(greatest(-n, 0)) FROM ("
                    f"SELECT {columns}, sum(side) AS n FROM (SELECT *, -1 AS side FROM ({stored}) "
                    f"UNION ALL SELECT *, 1 FROM ({fresh})) GROUP BY ALL HAVING n <> 0) GROUP BY 1",
                    parameters,
                ).fetchall()
            else:
                differing = [(each, count, 0) for each, count in rows_by_day(rows).items()]
            if not differing:
                return change
            days, added, removed = zip(*differing, strict=True)
            change.added, change.removed = sum(added), sum(removed)
            change.days = describe_days(days) if day == "delivery_date" else ""
            within = f"{day} IN (SELECT unnest(?::DATE[]))"
            if replacing:
                self.sql.execute(
                    f"DELETE FROM {table} t WHERE {where} AND {within}", [*parameters, days]
                )
                self.sql.execute(f"INSERT INTO {table} ({columns}) {fresh} WHERE {within}", [days])
            else:
                self.sql.execute(f"INSERT INTO {table} ({columns}) {fresh}")
        return change

    def _may_have(self, table: str, scope: Mapping[str, str | Sequence[date]]) -> bool:
        """Whether a scope can hold stored rows. Each asset replaces its problems, and most have none."""
        return table in self.written() and all(
            (wanted,) in self.ask(f"SELECT DISTINCT {column} FROM {table}")
            for column, wanted in scope.items()
            if isinstance(wanted, str)
        )
