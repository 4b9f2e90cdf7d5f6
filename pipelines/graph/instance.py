"""Dagster's instance for a home: on this machine, or on the servers that `[cluster]` names."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import yaml

from pipelines.output import say
from resources.files import write_whole
from resources.home import Home
from resources.lake.catalog_moves import place_catalog
from resources.lake.postgres import with_limits
from resources.lake.store import Lake
from resources.runs.event_log import OpenEventLog
from resources.runs.tags import BACKFILL, REVISION
from windbid.settings.cluster import Cluster

START_TIMEOUT_S = 900
"""A run that no process has taken by then fails, which leaves time to act before the gate."""
RETRIES = 2
LOCAL_BACKFILL_RUNS = 2


def open_lake(home: Home) -> Lake:
    """Bring the lake to where the settings want it. A newer format is refused here, in plain words."""
    cluster = home.settings().cluster
    if moved := place_catalog(home.lake, cluster.postgres if cluster else None):
        say(moved)
    lake = Lake(home.lake)
    with lake.locked(), dagster_instance(home):
        return lake  # Dagster has made its tables, which fails if two processes do so at once


def _configuration(home: Home, cluster: Cluster | None) -> dict[str, Any]:
    """Ours, with each table of the user's `dagster.yaml` in place of its own."""
    # Only work on past days queues, so that the morning run never waits behind it.
    limit = {"key": BACKFILL, "limit": cluster.workers if cluster else LOCAL_BACKFILL_RUNS}
    ours: dict[str, Any] = {
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        "concurrency": {
            "runs": {
                "max_concurrent_runs": -1,
                "tag_concurrency_limits": [limit, {"key": REVISION, "limit": 1}],
            }
        },
        "run_monitoring": {"enabled": True, "start_timeout_seconds": START_TIMEOUT_S},
        "run_retries": {
            "max_retries": RETRIES,
            "enabled": True,
            "retry_on_asset_or_op_failure": False,
        },
    }
    if cluster:
        url = with_limits(cluster.postgres).replace("://", "+psycopg2://", 1)
        for key, module, name in (
            ("run_storage", "dagster_postgres", "PostgresRunStorage"),
            ("schedule_storage", "dagster_postgres", "PostgresScheduleStorage"),
            ("event_log_storage", "pipelines.cluster.event_log", "OpenPostgresEventLog"),
        ):
            ours[key] = {"module": module, "class": name, "config": {"postgres_url": url}}
        ours["run_launcher"] = {
            "module": "pipelines.cluster.launcher",
            "class": "RedisRunLauncher",
            "config": {"redis": cluster.redis},
        }
    return ours | home.dagster_settings()


def dagster_home(home: Home) -> Path:
    """Dagster's folder, with its settings written afresh."""
    (folder := home.dagster).mkdir(exist_ok=True)
    text = f"# windbid rewrites this file. Put yours in {home.dagster_settings_file.name} in the home.\n"
    text += yaml.safe_dump(_configuration(home, home.settings().cluster))
    file = folder / "dagster.yaml"
    if not file.exists() or file.read_text(encoding="utf-8") != text:
        write_whole(file, text.encode())
    return folder


@contextmanager
def dagster_instance(home: Home) -> Iterator[dg.DagsterInstance]:
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
    folder = dagster_home(home)
    # Dagster takes the file's path as a pattern, so in a folder such as [2024] it finds no settings.
    overrides = yaml.safe_load((folder / "dagster.yaml").read_bytes())
    if not {"storage", "event_log_storage"} & set(overrides):
        overrides["event_log_storage"] = {
            "module": OpenEventLog.__module__,
            "class": OpenEventLog.__name__,
            "config": {"base_dir": str(folder / "history" / "runs")},
        }
    with dg.DagsterInstance.local_temp(str(folder), overrides) as instance:
        yield instance
