"""Moving a lake's catalog between its SQLite file and PostgreSQL. The data files stay where they are."""

import uuid
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path

from resources.lake.catalog import Catalog, literal, refuse_newer_format
from resources.lake.locks import confirm_locks
from resources.lake.postgres import AdvisoryLock, connect
from windbid.errors import WindbidError


def copy_catalog(source: Catalog, target: Catalog) -> None:
    """Make a new catalog with every version of another, whose write lock the caller holds."""
    with closing(source.attach(read_only=True)) as old:
        refuse_newer_format(old, source.folder)
    target.attach(read_only=False).close()  # DuckLake makes its tables, in this database's types
    with closing(replace(source, server=source.server or target.server).engine()) as sql:
        tables = {}
        for name, each in (("source", source), ("target", target)):
            sql.execute(f"ATTACH {literal(each.connection_string)} AS {name} (TYPE {each.kind})")
            listed = sql.execute(
                "SELECT table_name FROM duckdb_tables() WHERE database_name = ? AND schema_name = ?",
                [name, each.schema],
            )
            tables[name] = {table for (table,) in listed.fetchall()}
        if foreign := sorted(tables["source"] - tables["target"]):
            raise WindbidError(
                f"the catalog of {source.folder} has the table {foreign[0]}, which windbid did not "
                "make and cannot copy; nothing was changed"
            )
        sql.begin()
        for table in sorted(tables["source"]):
            copy = f"target.{target.schema}.{table}"
            sql.execute(f"DELETE FROM {copy}")
            sql.execute(f"INSERT INTO {copy} BY NAME FROM source.{source.schema}.{table}")
        confirm_locks()
        sql.commit()


def place_catalog(folder: Path, server: str | None) -> str | None:
    """Bring the catalog to a server, or without one into the folder. Says so if it had to move.

    The pointer file changes last and in one step, so an interrupted move leaves the old catalog in use.
    """
    if Catalog.of(folder).server == server:
        return None
    folder.mkdir(parents=True, exist_ok=True)
    # Workers on several machines may start at once.
    with AdvisoryLock(server, "move") if server else nullcontext():
        old = Catalog.of(folder)
        if old.server == server:
            return None
        if old.server and server:
            return _follow(replace(old, server=server))
        with old.lock("write"):
            if Catalog.of(folder) != old:
                return None
            new = (
                Catalog(folder, server, f"lake_{uuid.uuid4().hex[:12]}")
                if server
                else Catalog(folder)
            )
            if old.server:
                new.remove_file()  # what an interrupted move left
            if moved := old.exists():
                copy_catalog(old, new)
            else:
                new.attach(read_only=False).close()
            new.make_current()
    return f"The lake's catalog has moved from {old.location} to {new.location}." if moved else None


def _follow(catalog: Catalog) -> str:
    """The same database under a new address."""
    with closing(connect(catalog.location)) as connection:
        cursor = connection.cursor()
        cursor.execute("SELECT to_regclass(%s)", [f"{catalog.schema}.ducklake_snapshot"])
        if cursor.fetchone()[0] is None:
            raise WindbidError(
                f"{catalog.location} does not have this lake's catalog, the schema {catalog.schema}; to "
                "change databases, run once without [cluster] while the old one is up. Nothing was changed"
            )
    catalog.make_current()
    return f"The lake's catalog is now reached at {catalog.location}."
