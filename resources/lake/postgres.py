"""Reaching a cluster's PostgreSQL server. Its library reads the password itself, so no text holds it."""

import hashlib
from contextlib import closing
from importlib.util import find_spec
from typing import Any, Self

from windbid.errors import WindbidError

EXTRA = "celery", "dagster_celery", "dagster_postgres", "duckdb_extension_postgres_scanner", "redis"
CONNECT_TIMEOUT_S = 15
KEEPALIVE = (
    "SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3"
)
"""The server frees the locks of a machine that has been silent for 50 s."""


def require_extra() -> None:
    if not all(map(find_spec, EXTRA)):
        raise WindbidError('[cluster] needs the extra of that name: pip install ".[cluster]"')


def refusal(address: str, error: Exception) -> WindbidError:
    cause = " ".join(str(error).split())
    return WindbidError(f"cannot use {address}, with the password in PGPASSWORD: {cause}")


def connect(address: str) -> Any:
    """A connection on which each statement commits."""
    require_extra()
    import psycopg2

    try:
        connection = psycopg2.connect(address, connect_timeout=CONNECT_TIMEOUT_S)
    except psycopg2.Error as error:
        raise refusal(address, error) from None
    connection.autocommit = True
    connection.cursor().execute(KEEPALIVE)
    return connection


class AdvisoryLock:
    """A lock across machines, which ends with its holder's connection. Its holder may take it again."""

    def __init__(self, address: str, name: str) -> None:
        self._address, self._depth = address, 0
        self._connection: Any = None
        self._key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], signed=True)

    def _call(self, connection: Any, function: str) -> Any:
        (cursor := connection.cursor()).execute(f"SELECT {function}(%s)", [self._key])
        return cursor.fetchone()[0]

    def __enter__(self) -> Self:
        if not self._depth:
            self._connection = connect(self._address)
            self._call(self._connection, "pg_advisory_lock")
        self._depth += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._connection.close()

    def is_held(self) -> bool:
        with closing(connect(self._address)) as connection:
            return not self._call(connection, "pg_try_advisory_lock_shared")
