"""Two workers, PostgreSQL and Redis on loopback, beside the same work on one machine."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from datetime import timedelta
from threading import Thread

import dagster as dg
import pytest

from pipelines.cli.running import run_days
from pipelines.graph.instance import dagster_instance, open_lake
from resources.home import Home
from resources.lake import archive
from resources.lake.catalog import Catalog
from resources.lake.postgres import connect
from resources.lake.store import Lake
from resources.lake.upkeep import back_up, tidy
from resources.runs import tags as run_tags
from tests.support import servers
from tests.support.browser import eventually, served
from tests.support.helpers import table, windbid
from tests.support.homes import (
    FIRST,
    LAST,
    SETTINGS,
    backfill_end,
    contents,
    launch_backfill,
    small_home,
)
from windbid.errors import WindbidError

pytestmark = pytest.mark.cluster
SECRETS = {"PGPASSWORD": "kQ7x9-for@postgres/%", "WINDBID_REDIS_PASSWORD": "zT4w2-for@redis/%"}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    home = small_home(tmp_path_factory.mktemp("local"))
    assert run_days(home, FIRST, LAST).errors == []
    return home


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """The settings for new servers."""
    for name, secret in SECRETS.items():
        monkeypatch.setenv(name, secret)
    with (
        servers.postgres(SECRETS["PGPASSWORD"], tmp_path / "postgres.log") as postgres,
        servers.redis(SECRETS["WINDBID_REDIS_PASSWORD"], tmp_path / "redis.log") as redis,
    ):
        yield f'[cluster]\npostgres = "{postgres}/postgres"\nredis = "{redis}"\n'


@pytest.fixture
def shared(tmp_path, cluster):
    """A home whose workers both started at once, and them. Afterwards no secret is in any log."""
    home = small_home(tmp_path / "home", SETTINGS + cluster)
    command = [sys.executable, "-m", "pipelines", "worker", "--home", str(home.path)]
    logs = [tmp_path / f"worker{n}.log" for n in range(2)]
    with ExitStack() as stack:
        workers = {
            log: stack.enter_context(servers.running(command, log, start_new_session=True))
            for log in logs
        }
        stack.callback(lambda: [kill(worker) for worker in workers.values()])
        eventually(
            lambda: all(" ready." in log.read_text() or w.poll() for log, w in workers.items())
        )
        assert not any(worker.poll() for worker in workers.values())
        yield home, workers
    dump = [
        servers.program("pg_dump"),
        "-f",
        tmp_path / "dump.sql",
        home.settings().cluster.postgres,
    ]
    subprocess.run(dump, check=True)
    assert "STEP_SUCCESS" in (tmp_path / "dump.sql").read_text()
    for file in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        assert not any(secret[:9].encode() in file.read_bytes() for secret in SECRETS.values()), (
            file
        )


def kill(worker):
    with suppress(ProcessLookupError):
        os.killpg(worker.pid, signal.SIGKILL)


def kill_a_busy_one(home, workers):
    """In the middle of a run of days, once it has written something. The daemon also ingests."""

    def busy():
        with dagster_instance(home) as instance:
            for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])):
                task = run.job_name != "ingest" and run.tags.get("dagster-celery/task_id")
                if task and instance.all_logs(
                    run.run_id, dg.DagsterEventType.ASSET_MATERIALIZATION
                ):
                    return next(
                        worker for log, worker in workers.items() if task in log.read_text()
                    )
        return None

    kill(eventually(busy))


def statuses(home):
    with dagster_instance(home) as instance:
        return sorted(
            run.status.value for run in instance.get_runs(dg.RunsFilter(job_name="trade"))
        )


@pytest.mark.parametrize("one_dies", [False, True])
def test_two_workers_give_the_rows_of_one_machine(local, shared, monkeypatch, one_dies):
    home, workers = shared
    monkeypatch.setattr(run_tags, "DAYS_PER_RUN", 3)
    if one_dies:
        Thread(target=kill_a_busy_one, args=shared, daemon=True).start()
    assert run_days(home, FIRST, LAST).errors == []
    assert contents(home) == contents(local)
    assert statuses(home) == ["FAILURE"] * one_dies + ["SUCCESS"] * 2
    assert all("received" in log.read_text() for log in workers)


def test_the_daemon_gives_a_dead_workers_run_to_another(local, shared):
    home, _ = shared
    assert run_days(home, FIRST, FIRST).errors == []
    with served(home) as url:
        backfill = launch_backfill(url, FIRST, LAST)
        kill_a_busy_one(*shared)
        assert backfill_end(url, backfill) == ("COMPLETED_SUCCESS", ["FAILURE", "SUCCESS"])
    assert "6 of the 6 days were up to date" in run_days(home, FIRST, LAST).notes[-1]
    assert contents(home) == contents(local)


def test_a_lake_moves_in_and_out_with_every_version(local, cluster, tmp_path):
    home = Home(shutil.copytree(local.path, tmp_path / "it's a [home]"))
    versions, before = archive.history(local.lake), Lake(home.lake)
    early = archive.history(local.lake, "bids")["version"][0].as_py() - 1

    def same(other):
        assert contents(other) == contents(local)
        assert archive.history(other.lake) == versions
        assert table(other, "FROM bids", early).empty

    home.settings_file.write_text(SETTINGS + cluster)
    open_lake(home).close()
    assert not list(home.lake.glob("*.sqlite*"))
    same(home)
    with closing(before), pytest.raises(WindbidError, match="was moved meanwhile"):
        before.set_stamp("late", "write")

    back_up(home, tmp_path / "copy")
    same(copy := Home(tmp_path / "copy"))
    assert Catalog.of(copy.lake).server is None
    open_lake(copy).close()
    assert Catalog.of(copy.lake).schema not in ("main", Catalog.of(home.lake).schema)
    with closing(Lake(copy.lake)) as lake:
        tidy(lake, 0)
    assert contents(copy) == contents(local)

    home.settings_file.write_text(
        SETTINGS + cluster.replace('/postgres"', '/postgres?application_name=a"')
    )
    open_lake(home).close()
    same(home)
    home.settings_file.write_text(SETTINGS)
    open_lake(home).close()
    assert Catalog.of(home.lake).server is None
    same(home)
    assert run_days(home, FIRST - timedelta(1), LAST).errors == []


def test_each_mistake_is_named_and_no_secret(local, cluster, tmp_path, monkeypatch):
    home = Home(shutil.copytree(local.path, tmp_path / "home"))
    home.settings_file.write_text(SETTINGS + cluster)
    open_lake(home).close()
    for name, command in [
        ("PGPASSWORD", ["worker"]),
        ("PGPASSWORD", ["sql", "FROM bids"]),
        ("WINDBID_REDIS_PASSWORD", ["worker"]),
    ]:
        with monkeypatch.context() as changed:
            changed.setenv(name, "mistyped")
            message = windbid(*command, "--home", home.path).stderr
        assert f"with the password in {name}" in message
        assert "mistyped" not in message
        assert "Traceback" not in message

    monkeypatch.setattr(run_tags, "DAYS_PER_RUN", 3)
    with pytest.raises(WindbidError, match="no worker answers"):
        run_days(home, FIRST, LAST, force=True)

    catalog = Catalog.of(home.lake)
    with closing(connect(catalog.server)) as connection:
        connection.cursor().execute("CREATE DATABASE other")
        home.settings_file.write_text(SETTINGS + cluster.replace('/postgres"', '/other"'))
        with pytest.raises(WindbidError, match="does not have this lake's catalog"):
            open_lake(home).close()
        connection.cursor().execute(f"DROP SCHEMA {catalog.schema} CASCADE")
    with pytest.raises(WindbidError, match="cannot use postgresql"):
        Lake(home.lake)


def test_a_queue_over_tls_is_used_only_with_a_trusted_certificate(tmp_path, monkeypatch):
    from pipelines.cluster.launcher import RedisRunLauncher

    def connect_to(address):
        RedisRunLauncher.from_config_value(None, {"redis": address}).require_queue()

    monkeypatch.setenv("WINDBID_REDIS_PASSWORD", password := SECRETS["WINDBID_REDIS_PASSWORD"])
    with servers.redis(password, tmp_path / "redis.log", tls=True) as address:
        with pytest.raises(WindbidError, match="certificate verify failed"):
            connect_to(address)
        connect_to(f"{address}?ssl_ca_certs={tmp_path / 'cert.pem'}")
