"""Opening the DuckLake catalog, and keeping its tables in step with the registry."""

import re
import time
import uuid
from contextlib import closing
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, ClassVar

import duckdb

from resources.files import write_whole
from resources.lake.locks import LocalLock, Lock
from resources.lake.postgres import AdvisoryLock, refusal, require_extra, with_limits
from windbid.errors import InputError, WindbidError
from windbid.tables.columns import COLUMNS
from windbid.tables.registry import TABLES

FORMAT_VERSION = 1
CATALOG = "catalog.sqlite"
POINTER = "catalog.postgres"
"""Names the server and schema while the catalog is in PostgreSQL."""
CLOCK_TICK_NS = 20_000_000


def literal(text: object) -> str:
    """Text as an SQL string, for the few statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


def quoted(names: tuple[str, ...] | list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


@dataclass(frozen=True)
class Catalog:
    """Where a lake lists its files and versions: in SQLite beside them, or in a PostgreSQL schema."""

    folder: Path
    server: str | None = None
    schema: str = "main"
    DATABASE: ClassVar = "__ducklake_metadata_lake"
    """What DuckDB calls the catalog of an attached lake."""

    @classmethod
    def of(cls, folder: Path) -> "Catalog":
        """The catalog that the folder uses now."""
        try:
            server, schema = (folder / POINTER).read_text(encoding="utf-8").split()
        except FileNotFoundError:
            return cls(folder)
        except ValueError:
            server = schema = ""
        if not re.fullmatch(r"lake_\w+", schema):
            raise InputError(str(folder / POINTER), "it must hold an address and a schema's name")
        return cls(folder, server, schema)

    @property
    def kind(self) -> str:
        return "postgres" if self.server else "sqlite"

    @property
    def location(self) -> str:
        return self.server or str(self.folder / CATALOG)

    @property
    def connection_string(self) -> str:
        return with_limits(self.server) if self.server else self.location

    def table(self, name: str) -> str:
        """One of DuckLake's own tables, on a connection to the lake."""
        return f"{self.DATABASE}.{self.schema}.ducklake_{name}"

    @property
    def snapshots(self) -> str:
        """The list of versions, which is quicker to ask than `lake.snapshots()`."""
        return self.table("snapshot_changes")

    def exists(self) -> bool:
        return bool(self.server) or (self.folder / CATALOG).exists()

    def resting_state(self) -> tuple[int, ...] | None:
        """A value that any later commit changes, or None if the catalog's file cannot give one now.

        SQLite removes its log once the file holds every commit. Two writes within one tick of the
        file system's clock get the same time, so a file that was just written is not at rest.
        """
        if self.server or (self.folder / f"{CATALOG}-wal").exists() or not self.exists():
            return None
        file = (self.folder / CATALOG).stat()
        has_fine_clock = file.st_mtime_ns % 10**9 > 0
        is_at_rest = has_fine_clock and time.time_ns() - file.st_mtime_ns > CLOCK_TICK_NS
        return (file.st_ino, file.st_size, file.st_mtime_ns) if is_at_rest else None

    def make_current(self) -> None:
        if self.server:
            write_whole(self.folder / POINTER, f"{self.server}\n{self.schema}\n".encode())
            self.remove_file()
        else:
            (self.folder / POINTER).unlink()

    def remove_file(self) -> None:
        for ending in ("", "-wal", "-shm"):
            (self.folder / f"{CATALOG}{ending}").unlink(missing_ok=True)

    def lock(self, name: str) -> Lock:
        """A lock among all who use the lake."""
        if self.server:
            return AdvisoryLock(self.server, name, self.schema)
        return LocalLock(self.folder, name)

    def engine(self) -> duckdb.DuckDBPyConnection:
        """DuckDB with the extensions that this catalog needs, and nothing attached."""
        if self.server:
            require_extra()
        names = dict.fromkeys(("sqlite_scanner", f"{self.kind}_scanner", "ducklake"))
        # They are installed packages, like DuckDB itself, and checking their signatures takes 0.3 s.
        config: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "allow_unsigned_extensions": True,
        }
        connection = duckdb.connect(config=config)
        for name in names:
            package = files(f"duckdb_extension_{name}") / "extensions" / f"v{duckdb.__version__}"
            connection.execute(f"LOAD {literal(package / f'{name}.duckdb_extension')}")
        connection.execute("SET allow_unsigned_extensions = false")
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        # This pass asks the catalog once per column about an empty table; file pruning is not part of it.
        connection.execute("SET disabled_optimizers = 'statistics_propagation'")
        # DuckDB gives its spill files the same names in every process.
        connection.execute(
            f"SET temp_directory = {literal(self.folder / f'tmp-{uuid.uuid4().hex}')}"
        )
        return connection

    def attach(self, *, read_only: bool, version: int | None = None) -> duckdb.DuckDBPyConnection:
        """A connection whose default database is the lake."""
        options = [
            # Stating the path on every attach lets a home be moved or copied.
            f"DATA_PATH {literal(self.folder / 'data')}, OVERRIDE_DATA_PATH true",
            "DATA_INLINING_ROW_LIMIT 0",
            *(["READ_ONLY"] if read_only else []),
            *([] if version is None else [f"SNAPSHOT_VERSION {int(version)}"]),
        ]
        if self.server:
            options.append(f"METADATA_SCHEMA {literal(self.schema)}")
            if self == Catalog.of(
                self.folder
            ):  # a database that lost it must not start an empty lake
                options.append("CREATE_IF_NOT_EXISTS false")
        else:
            options += [
                "META_BUSY_TIMEOUT 60000",
                *([] if read_only else ["META_JOURNAL_MODE 'WAL'"]),
            ]
        connection = self.engine()
        location = literal(f"ducklake:{self.kind}:{self.connection_string}")
        try:
            connection.execute(f"ATTACH {location} AS lake ({', '.join(options)}); USE lake")
        except duckdb.Error as error:
            connection.close()
            if self.server:
                raise refusal(self.server, error) from None
            raise WindbidError(f"cannot open {self.location}: {error}") from None
        return connection


def stored_columns(connection: duckdb.DuckDBPyConnection) -> dict[str, list[str]]:
    found = connection.execute(
        "SELECT table_name, list(column_name) FROM duckdb_columns() "
        "WHERE database_name = 'lake' GROUP BY 1"
    )
    return dict(found.fetchall())


def refuse_newer_format(connection: duckdb.DuckDBPyConnection, folder: Path) -> None:
    if "lake_format" in stored_columns(connection):
        ((stored,),) = connection.execute("SELECT max(format_version) FROM lake_format").fetchall()
        if stored > FORMAT_VERSION:
            raise WindbidError(
                f"{folder} has format {stored}, and this windbid knows only up to {FORMAT_VERSION}; "
                "upgrade windbid. Nothing was changed"
            )


def require_lake(folder: Path) -> None:
    if not Catalog.of(folder).exists():
        raise WindbidError(
            f"there is no lake in {folder.parent} yet; check --home, or use `windbid run`"
        )


def require_version(connection: duckdb.DuckDBPyConnection, version: int) -> None:
    if not connection.execute(
        "FROM lake.snapshots() WHERE snapshot_id = ?", [int(version)]
    ).fetchall():
        raise WindbidError(f"there is no version {version}; `windbid history` lists them")


def open_to_read(folder: Path, version: int | None = None) -> duckdb.DuckDBPyConnection:
    require_lake(folder)
    connection = Catalog.of(folder).attach(read_only=True)
    refuse_newer_format(connection, folder)
    if version is None:
        return connection
    with closing(connection):
        require_version(connection, version)
    return Catalog.of(folder).attach(read_only=True, version=version)


def missing_definitions(connection: duckdb.DuckDBPyConnection) -> list[str]:
    """The statements that add the tables and columns that the lake does not have yet."""
    stored, statements = stored_columns(connection), []
    for table, spec in TABLES.items():
        absent = [
            f'"{n}" {COLUMNS[n].type}' for n in spec.columns if n not in stored.get(table, ())
        ]
        if table not in stored:
            statements.append(f"CREATE TABLE {table} ({', '.join(absent)})")
        else:
            statements += [f"ALTER TABLE {table} ADD COLUMN {column}" for column in absent]
    if "lake_format" not in stored:
        statements.append(f"INSERT INTO lake_format VALUES ({FORMAT_VERSION})")
    return statements
