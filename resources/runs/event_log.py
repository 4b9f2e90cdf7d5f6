"""Dagster's SQLite event log with its connections kept open, for runs from the command line.

The stock class opens the database, recompiles its SQL and commits for each event, and a year has
tens of thousands. The files are the same. The UI keeps the stock class, because it learns
of new events from those checkpoints.
"""

import sqlite3
from collections.abc import Iterable
from contextlib import AbstractContextManager, closing
from functools import cached_property
from itertools import compress
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable
from dagster._core.storage.event_log.sqlite.sqlite_event_log import SqliteEventLogStorage

INDEX = "index"
BUSY_TIMEOUT_S = 60
INSERT = SqlEventLogStorageTable.insert()
TABLES = "SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite_%' ORDER BY rowid"
KINDS = dg.DagsterEventType
OF_ASSETS = {KINDS.ASSET_MATERIALIZATION, KINDS.ASSET_MATERIALIZATION_PLANNED}
"""An asset has one of each for each day of a run."""
CAN_WAIT = {
    *OF_ASSETS,
    *(KINDS.LOADED_INPUT, KINDS.STEP_INPUT, KINDS.STEP_OUTPUT, KINDS.HANDLED_OUTPUT),
    *(KINDS.STEP_SUCCESS, KINDS.HOOK_COMPLETED, KINDS.HOOK_SKIPPED),
}


class OpenEventLog(SqliteEventLogStorage):
    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "OpenEventLog":
        return cls(inst_data=inst_data, **config_value)

    @cached_property
    def _engines(self) -> dict[str, sqlalchemy.Engine]:
        return {}

    @cached_property
    def _tables(self) -> set[str]:
        return set()

    @cached_property
    def _waiting(self) -> list[dg.EventLogEntry]:
        return []

    def store_event(self, event: dg.EventLogEntry) -> None:
        """A step's routine events go in together, before the next step starts or anything is read."""
        if event.dagster_event_type in CAN_WAIT:
            self._waiting.append(event)
        else:
            super().store_event(event)

    def _store_waiting(self) -> None:
        events, self._waiting[:] = list(self._waiting), []
        rows = list(map(self._event_to_row, events))
        for run_id in {event.run_id for event in events}:
            with self._open(run_id) as connection:
                connection.execute(INSERT, [row for row in rows if row["run_id"] == run_id])
        is_of_asset = [event.dagster_event_type in OF_ASSETS for event in events]
        if any(is_of_asset):
            self._index([*compress(events, is_of_asset)], compress(rows, is_of_asset))

    def _index(self, events: list[dg.EventLogEntry], rows: Iterable[dict[str, Any]]) -> None:
        """An asset's own row holds only its newest event of each kind."""
        with self._open(INDEX) as connection:
            numbers = [connection.execute(INSERT, row).lastrowid for row in rows]
        self.store_asset_event_tags(events, numbers)
        newest = {
            (event.get_dagster_event().asset_key, event.dagster_event_type): (number, event)
            for number, event in zip(numbers, events, strict=True)
        }
        for number, event in sorted(newest.values()):
            self.store_asset_event(event, number)

    def _open(self, shard: str) -> AbstractContextManager[sqlalchemy.Connection]:
        if self._waiting:
            self._store_waiting()
        if shard not in self._engines:
            engine = sqlalchemy.create_engine(
                self.conn_string_for_shard(shard), connect_args={"timeout": BUSY_TIMEOUT_S}
            )
            # In WAL mode a power cut can then lose the last events, but never corrupt the log.
            sqlalchemy.event.listen(
                engine, "connect", lambda opened, _: opened.execute("PRAGMA synchronous = NORMAL")
            )
            if shard != INDEX:
                self._create(shard)
                for finished in set(self._engines) - {INDEX}:
                    self._engines.pop(finished).dispose()
            self._engines[shard] = engine
        return self._engines[shard].begin()

    def _create(self, shard: str) -> None:
        """A new run's file gets the index's tables and revision, without loading Dagster's migrations."""
        with self._open(INDEX) as index:
            tables = index.exec_driver_sql(TABLES).scalars().all()
            revisions = index.exec_driver_sql("SELECT * FROM alembic_version").scalars().all()
        with closing(sqlite3.connect(self.path_for_shard(shard), BUSY_TIMEOUT_S)) as file, file:
            file.execute("PRAGMA journal_mode = WAL")
            file.execute("BEGIN IMMEDIATE")
            if not file.execute(TABLES).fetchall():
                for statement in tables:
                    file.execute(statement)
                file.executemany("INSERT INTO alembic_version VALUES (?)", zip(revisions))

    def run_connection(self, run_id: str | None = None) -> Any:
        return self._open(run_id or INDEX)

    def index_connection(self) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._open(INDEX)

    def has_table(self, table_name: str) -> bool:
        """Dagster asks for each event. No table is ever dropped."""
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def dispose(self) -> None:
        if self._waiting:
            self._store_waiting()
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()
