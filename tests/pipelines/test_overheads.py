"""What a run leaves out, and that leaving it out changes nothing."""

import subprocess
import sys
from contextlib import closing
from datetime import date, timedelta

import dagster as dg
import pytest

from assets import core
from benchmarks.morning import SETTINGS, deliver
from pipelines.cli.running import run_days
from pipelines.examples.demo_world import hourly_world
from pipelines.examples.homes import lay_out
from pipelines.graph.instance import dagster_instance
from pipelines.graph.jobs import QUIET, Runner
from pipelines.graph.workers import Workers
from resources.home import Home
from resources.lake.store import Lake
from resources.runs.tags import range_tags
from tests.support.helpers import table
from tests.windbid.wakes.farm_files import write_farm

DAY = date(2024, 4, 2)
WORLD = hourly_world(DAY - timedelta(20), DAY + timedelta(1))
END = WORLD.index[-1]
RUN_AND_LIST_MODULES = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from pipelines.cli import main
main()
"""


@pytest.fixture
def plain(tmp_path):
    lay_out(home := Home(tmp_path), SETTINGS)
    deliver(home, WORLD, "all", END)
    return home


@pytest.mark.slow
def test_a_home_without_wakes_or_two_stage_loads_none_of_their_libraries(plain):
    command = [sys.executable, "-c", RUN_AND_LIST_MODULES, "run", "--from", str(DAY)]
    done = subprocess.run(command, cwd=plain.path, check=True, capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "dagster" in loaded and not loaded & {"numba", "floris", "pyomo"}


@pytest.mark.slow
@pytest.mark.xdist_group("wakes")
def test_the_power_command_loads_pandas_only_for_a_file_that_needs_it(tmp_path):
    def power(text):
        (file := tmp_path / "wind.csv").write_text(text)
        command = [sys.executable, "-c", RUN_AND_LIST_MODULES, "power", write_farm(tmp_path), file]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
        *rows, modules = done.stdout.splitlines()
        return rows, set(modules.split())

    header = "wind_speed,wind_direction,turbulence_intensity"
    rows, loaded = power(f"{header}\n8,270,0.06\n9,45,0.1\n")
    assert "numba" in loaded and not loaded & {"pandas", "dagster", "floris"}
    by_day, loaded = power(f"time,{header}\n2024-04-02,,,\n00:00,8,270,0.06\n01:00,9,45,0.1\n")
    assert by_day == rows and "pandas" in loaded


@pytest.mark.slow
def test_prices_are_gathered_again_only_after_a_change(plain, monkeypatch):
    calls, gather, runner = [], core.gather_prices, Runner(plain)
    monkeypatch.setattr(core, "gather_prices", lambda *given: calls.append(1) or gather(*given))

    def gathered():
        calls.clear()
        assert runner.run("ingest") == []
        prices = table(plain, "FROM market_prices WHERE series = 'day_ahead_price'")["price"]
        return len(calls), prices.max()

    assert gathered() == (1, highest := round(WORLD["day_ahead"][:-1].max(), 2))
    assert gathered() == (0, highest)
    with closing(Lake(plain.lake)) as lake:
        lake.sql.execute("DELETE FROM market_prices WHERE price > 0")
    assert gathered() == (1, highest)
    deliver(plain, WORLD.assign(day_ahead=7.0), "all", END)
    assert gathered() == (1, 7)
    plain.settings_file.write_text(SETTINGS.replace("18", "19"))
    assert gathered() == (1, 7)


@pytest.mark.slow
def test_workers_start_before_the_input_is_read_and_only_if_days_are_due(plain, monkeypatch):
    happened, run, start = [], Runner.run, Workers.start
    monkeypatch.setattr("resources.runs.tags.FEWEST_DAYS_PER_WORKER", 1)
    monkeypatch.setattr(Runner, "run", lambda *given: happened.append(given[1]) or run(*given))
    monkeypatch.setattr(Workers, "start", lambda *given: happened.append("start") or start(*given))
    assert run_days(plain, DAY - timedelta(1), DAY, workers=2).errors == []
    assert happened[:2] == ["start", "ingest"]
    assert len(table(plain, "SELECT DISTINCT delivery_date FROM settlements")) == 2
    happened.clear()
    run_days(plain, DAY - timedelta(1), DAY, workers=2)
    assert "start" not in happened


def test_the_event_log_holds_what_dagsters_own_does(plain, tmp_path_factory):
    @dg.asset(partitions_def=dg.DailyPartitionsDefinition("2019-01-01"))
    def daily(context) -> None:
        context.log.info("at work")

    def logged(instance):
        for first in (DAY, DAY + timedelta(1)):
            tags = range_tags(first, first + timedelta(2))
            run = dg.materialize([daily], QUIET, instance, tags=tags)
        (record,) = instance.get_asset_records()
        newest = record.asset_entry.last_materialization_record
        stored = instance.fetch_materializations(daily.key, 10).records
        assert (newest.storage_id, record.asset_entry.last_run_id) == (
            stored[0].storage_id,
            run.run_id,
        )
        kinds = [each.dagster_event_type for each in instance.all_logs(run.run_id)]
        versions = instance.event_log_storage.get_event_tags_for_asset(daily.key)
        return kinds, sorted(each.partition_key for each in stored), len(versions)

    with dg.DagsterInstance.local_temp(str(tmp_path_factory.mktemp("stock"))) as stock:
        expected = logged(stock)
    with dagster_instance(plain) as ours:
        assert logged(ours) == expected
    with dg.DagsterInstance.local_temp(str(plain.dagster)) as as_the_ui_opens_it:
        run = as_the_ui_opens_it.get_runs()[0]
        assert len(as_the_ui_opens_it.all_logs(run.run_id)) == len(expected[0])
