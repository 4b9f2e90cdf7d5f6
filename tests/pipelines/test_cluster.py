"""PostgreSQL, Redis and two workers with a network each, beside the same work on one machine."""

import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import dagster as dg
import pytest

from pipelines.cli.running import run_days
from pipelines.graph.instance import dagster_instance, open_lake
from resources.home import Home
from resources.lake import archive
from resources.lake.catalog import Catalog
from resources.lake.postgres import connect
from resources.lake.store import Lake, Provenance
from resources.lake.upkeep import back_up, tidy
from resources.runs import tags as run_tags
from tests.support import servers
from tests.support.browser import deaf, eventually, served, stop
from tests.support.helpers import table, windbid
from tests.support.homes import FIRST, LAST, backfill_end, contents, launch_backfill, small_home
from tests.support.network import HUB, Machine, network
from windbid.errors import WindbidError

pytestmark = pytest.mark.cluster
SECRETS = {"PGPASSWORD": "kQ7x9-for@postgres/%", "WINDBID_REDIS_PASSWORD": "zT4w2-for@redis/%"}
SETTINGS = """
[portfolios.p]
market = "dk1"
strategies = ["point_forecast", "co_optimised", "perfect_foresight", "shy"]
sites.heath.capacity_mw = 18

[strategies]
shy = { kind = "shy.py", share = 0.8 }
"""
OWN_STRATEGY = """
from windbid.own import Strategy

class Shy(Strategy):
    share: float = 1

    def bid(self, outlook):
        return [outlook.offer(outlook.rules.energy, self.share * outlook.point_mw)]
"""


def home_with_own_strategy(path, cluster=""):
    home = small_home(path, SETTINGS + cluster)
    (home.path / "shy.py").write_text(OWN_STRATEGY)
    return home


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    home = home_with_own_strategy(tmp_path_factory.mktemp("local"))
    assert run_days(home, FIRST, LAST).errors == []
    return home


@contextmanager
def settings_for_new_servers(folder, monkeypatch, host="127.0.0.1"):
    for name, secret in SECRETS.items():
        monkeypatch.setenv(name, secret)
    with (
        servers.postgres(SECRETS["PGPASSWORD"], folder / "postgres.log", host) as postgres,
        servers.redis(SECRETS["WINDBID_REDIS_PASSWORD"], folder / "redis.log", host) as redis,
    ):
        yield f'[cluster]\npostgres = "{postgres}/postgres"\nredis = "{redis}"\n'


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    with settings_for_new_servers(tmp_path, monkeypatch) as settings:
        yield settings


class Worker(NamedTuple):
    machine: Machine
    process: subprocess.Popen
    log: Path

    def said(self, words):
        return words in self.log.read_text()


@pytest.fixture
def shared(tmp_path, monkeypatch):
    """A home whose workers both started at once, and them. Afterwards no secret is in any log."""
    with ExitStack() as stack:
        machines, workers = stack.enter_context(network(2)), []
        cluster = stack.enter_context(settings_for_new_servers(tmp_path, monkeypatch, HUB))
        home = home_with_own_strategy(tmp_path / "home", cluster)
        for machine in machines:
            log = tmp_path / f"{machine.port}.log"
            command = machine.command(
                sys.executable, "-m", "pipelines", "worker", "--home", home.path
            )
            process = stack.enter_context(servers.running(command, log, preexec_fn=deaf))
            stack.callback(process.kill)
            workers.append(Worker(machine, process, log))
        eventually(lambda: all(each.said(" ready.") or each.process.poll() for each in workers))
        assert not any(each.process.poll() for each in workers)
        yield home, workers
        dump = [servers.program("pg_dump"), "-f", tmp_path / "dump.sql"]
        subprocess.run([*dump, home.settings().cluster.postgres], check=True)
    assert "STEP_SUCCESS" in (tmp_path / "dump.sql").read_text()
    for file in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        assert not any(secret[:9].encode() in file.read_bytes() for secret in SECRETS.values()), (
            file
        )


def a_busy_one(home, workers):
    """In the middle of a run of days, once it has written something. The daemon also ingests."""

    def busy():
        with dagster_instance(home) as instance:
            for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])):
                task = run.job_name != "ingest" and run.tags.get("dagster-celery/task_id")
                if task and instance.all_logs(
                    run.run_id, dg.DagsterEventType.ASSET_MATERIALIZATION
                ):
                    return next(worker for worker in workers if worker.said(task))
        return None

    return eventually(busy)


def kill_a_busy_one(home, workers):
    a_busy_one(home, workers).process.kill()


def stop_a_busy_one(home, workers):
    stop((worker := a_busy_one(home, workers)).process, signal.SIGTERM)
    assert not worker.said("Killing")


def cut_one_off_as_it_commits(home, workers):
    """The worst moment: it holds the write lock, and the server has its new version uncommitted."""
    a_busy_one(home, workers)
    catalog = Catalog.of(home.lake)
    versions = f"{catalog.schema}.ducklake_snapshot"
    with closing(connect(catalog.server)) as holding, closing(connect(catalog.server)) as asking:
        holding.cursor().execute(f"BEGIN; LOCK TABLE {versions} IN SHARE MODE")

        def committing():
            (cursor := asking.cursor()).execute(
                "SELECT client_addr FROM pg_locks JOIN pg_stat_activity USING (pid) "
                "WHERE NOT granted AND relation = %s::regclass",
                [versions],
            )
            return cursor.fetchone()

        (address,) = eventually(committing)
        (worker,) = (each for each in workers if each.machine.address == address)
        worker.machine.cut_off()
    return worker


def all_that_is_written(home):
    """The lake's versions, the home's files, and Dagster's runs and events."""
    files = {file: file.stat().st_mtime_ns for file in home.path.rglob("*") if file.is_file()}
    with dagster_instance(home) as instance:
        runs = [(run, len(instance.all_logs(run.run_id))) for run in instance.get_runs()]
    return archive.history(home.lake), files, runs


def statuses(home):
    with dagster_instance(home) as instance:
        return sorted(
            run.status.value for run in instance.get_runs(dg.RunsFilter(job_name="trade"))
        )


def backfill_despite(mishap, local, shared, monkeypatch):
    """Both workers take part, one run is lost, and the rows are those of one machine."""
    home, workers = shared
    monkeypatch.setattr(run_tags, "DAYS_PER_RUN", 3)
    with ThreadPoolExecutor() as pool:
        befallen = pool.submit(mishap, home, workers)
        assert run_days(home, FIRST, LAST).errors == []
    assert contents(home) == contents(local)
    own_days = table(home, "SELECT DISTINCT delivery_date FROM settlements WHERE strategy = 'shy'")
    assert len(own_days) == 6
    assert statuses(home) == ["FAILURE", "SUCCESS", "SUCCESS"]
    assert all(worker.said("received") for worker in workers)
    return befallen.result()


@pytest.mark.drill
def test_a_worker_that_is_cut_off_is_replaced_and_writes_nothing_on_its_return(
    local, shared, monkeypatch
):
    home, workers = shared
    cut = backfill_despite(cut_one_off_as_it_commits, local, shared, monkeypatch)
    (other,) = set(workers) - {cut}
    assert other.said("the lock 'write', which is held by run ")
    before = all_that_is_written(home)
    cut.machine.connect()
    with dagster_instance(home) as instance:
        eventually(lambda: len(instance.run_launcher.celery.control.ping(limit=2)) == 2)
    stop(cut.process, signal.SIGINT)
    assert all_that_is_written(home) == before
    assert cut.said("has lost its connection to PostgreSQL")


@pytest.mark.drill
def test_a_worker_that_is_stopped_leaves_its_run_to_another(local, shared, monkeypatch):
    backfill_despite(stop_a_busy_one, local, shared, monkeypatch)


def test_a_writer_that_has_lost_a_lock_commits_nothing(home, cluster):
    home.settings_file.write_text(cluster)
    with closing(open_lake(home)) as lake, closing(connect(lake.catalog.server)) as other:
        for lost in ("write", "runs/one"):
            with (
                pytest.raises(WindbidError, match=f"has lost the lock '{lost}'"),
                lake.catalog.lock("runs/one"),
                lake.transaction("stamps", Provenance("", "")),
            ):
                lake.sql.execute("INSERT INTO stamps VALUES ('late', 'write')")
                other.cursor().execute(
                    "SELECT pg_terminate_backend(pid, 30000) FROM (SELECT pid FROM pg_locks JOIN "
                    "pg_stat_activity USING (pid) WHERE locktype = 'advisory' AND "
                    "starts_with(application_name, 'run one') = %s) AS holder",
                    [lost == "write"],
                )
            assert lake.stamp("late") is None


@pytest.mark.drill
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
