"""Dagster's SQLite event log with its connections kept open, for runs from the command line.

The stock class opens the database, recompiles its SQL and checkpoints for each statement, and a
year has tens of thousands. The files are the same. The UI keeps the stock class, because it learns
of new events from those checkpoints.
"""

from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import sqlalchemy
from dagster._core.storage.event_log.sqlite.sqlite_event_log import SqliteEventLogStorage

INDEX = "index"
BUSY_TIMEOUT_S = 60


class OpenEventLog(SqliteEventLogStorage):
    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "OpenEventLog":
        return cls(inst_data=inst_data, **config_value)

    @cached_property
    def _engines(self) -> dict[str, sqlalchemy.Engine]:
        return {}

    def _open(self, shard: str) -> AbstractContextManager[sqlalchemy.Connection]:
        if shard not in self._engines:
            with super().run_connection(shard):  # creates the shard's tables
                pass
            for finished in set(self._engines) - {INDEX} if shard != INDEX else ():
                self._engines.pop(finished).dispose()
            engine = sqlalchemy.create_engine(
                self.conn_string_for_shard(shard), connect_args={"timeout": BUSY_TIMEOUT_S}
            )
            # In WAL mode a power cut can then lose the last events, but never corrupt the log.
            sqlalchemy.event.listen(
                engine, "connect", lambda opened, _: opened.execute("PRAGMA synchronous = NORMAL")
            )
            self._engines[shard] = engine
        return self._engines[shard].begin()

    def run_connection(self, run_id: str | None = None) -> Any:
        return self._open(run_id or INDEX)

    def index_connection(self) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._open(INDEX)

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()
