"""Reaching a cluster's PostgreSQL server. Its library reads the password itself, so no text holds it."""

import hashlib
import os
from contextlib import closing
from importlib.util import find_spec
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from resources.lake.locks import Lock
from windbid.errors import WindbidError

EXTRA = "celery", "dagster_celery", "dagster_postgres", "duckdb_extension_postgres_scanner", "redis"
CONNECT_TIMEOUT_S = 15
ROW_LOCK_TIMEOUT_S = 60
PROBE_S = 5
HOLDER_SILENCE_S, SILENCE_S, LOCK_SILENCE_S = 15, 20, 30
"""When a link falls silent: the holder takes its locks for lost, both ends drop every other
connection, and only then the server frees the locks. So no commit that was under way arrives late.
"""


def require_extra() -> None:
    if not all(map(find_spec, EXTRA)):
        raise WindbidError('[cluster] needs the extra of that name: pip install ".[cluster]"')


def with_limits(address: str, *, for_lock: bool = False) -> str:
    """The address with limits on silence and on waits for rows. Any that it states itself are kept."""
    client_s, server_s = (HOLDER_SILENCE_S, LOCK_SILENCE_S) if for_lock else (SILENCE_S, SILENCE_S)
    client = {"connect_timeout": CONNECT_TIMEOUT_S, "tcp_user_timeout": 1000 * client_s}
    client |= _probes("keepalives", client_s)
    server = {"lock_timeout": 1000 * ROW_LOCK_TIMEOUT_S, "tcp_user_timeout": 1000 * server_s}
    server |= _probes("tcp_keepalives", server_s)
    parts = urlsplit(address)
    stated = dict(parse_qsl(parts.query.replace("+", "%2B")))  # to libpq a plus is no space
    options = [f"-c {name}={value}" for name, value in server.items()]
    options.append(stated.get("options", os.environ.get("PGOPTIONS", "")))
    query = client | stated | {"options": " ".join(options).strip()}
    return parts._replace(query=urlencode(query, quote_via=quote)).geturl()


def _probes(prefix: str, silence_s: int) -> dict[str, int]:
    count = silence_s // PROBE_S - 1
    return {f"{prefix}_idle": PROBE_S, f"{prefix}_interval": PROBE_S, f"{prefix}_count": count}


def refusal(address: str, error: Exception) -> WindbidError:
    cause = " ".join(str(error).replace(with_limits(address), address).split())
    return WindbidError(f"cannot use {address}, with the password in PGPASSWORD: {cause}")


def connect(address: str) -> Any:
    """A connection that may hold locks, and on which each statement commits."""
    require_extra()
    import psycopg2

    try:
        connection = psycopg2.connect(with_limits(address, for_lock=True))
    except psycopg2.Error as error:
        raise refusal(address, error) from None
    connection.autocommit = True
    return connection


class AdvisoryLock(Lock):
    """A lock across machines, which ends with its holder's connection."""

    def __init__(self, address: str, name: str, scope: str = "") -> None:
        super().__init__(name)
        self._address = address
        self._connection: Any = None
        digest = hashlib.sha256(f"{scope} {name}".lstrip().encode()).digest()
        self._key = int.from_bytes(digest[:8], signed=True)

    def _ask(self, connection: Any, question: str, *parameters: object) -> Any:
        import psycopg2

        try:
            (cursor := connection.cursor()).execute(question, parameters)
            return cursor.fetchone()[0]
        except psycopg2.Error as error:
            raise refusal(self._address, error) from None

    def is_held(self) -> bool:
        with closing(connect(self._address)) as connection:
            return not self._ask(connection, "SELECT pg_try_advisory_lock_shared(%s)", self._key)

    def is_lost(self) -> bool:
        try:
            return not self._ask(self._connection, "SELECT true")
        except WindbidError:
            return True

    def _take(self, holder: str) -> bool:
        self._connection = self._connection or connect(self._address)
        question = "SELECT pg_try_advisory_lock(%s), set_config('application_name', %s, false)"
        return bool(self._ask(self._connection, question, self._key, holder))

    def _holder(self) -> str | None:
        question = """
            SELECT max(application_name) FROM pg_locks JOIN pg_stat_activity USING (pid)
            WHERE locktype = 'advisory' AND granted AND datname = current_database()
            AND (classid::bigint << 32 | objid::bigint) = %s
        """
        holder: str | None = self._ask(self._connection, question, self._key)
        return holder

    def _release(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
