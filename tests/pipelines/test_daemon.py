"""A morning under Dagster's real daemon, as `windbid ui` starts it."""

import os
import signal
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import dagster as dg
import pandas as pd
import pytest

from pipelines.cli.running import run_days
from pipelines.graph.instance import dagster_instance
from resources.outbox.notices import HEARTBEAT, WEBHOOK
from tests.support.browser import eventually, served
from tests.support.helpers import table
from tests.support.homes import FIRST, LAST, backfill_end, launch_backfill, small_home
from tests.support.servers import webhook
from windbid.days import DELIVERY_ZONE, today

pytestmark = pytest.mark.slow
MORNING = """
live = true

[portfolios.good]
market = "soon"
strategies = ["point_forecast"]
sites.heath.capacity_mw = 18

[portfolios.late]
market = "soon"
strategies = ["point_forecast"]
sites.coast = { capacity_mw = 12, forecast_from = "supplied" }

[portfolios.broken]
market = "soon"
strategies = ["point_forecast"]
sites.moor = { capacity_mw = 18, wakes.farm = "farms/absent.yaml" }

[markets.soon]
preset = "dk1"
products.fcr.enabled = false
"""


def runs(home, **wanted):
    with dagster_instance(home) as instance:
        return instance.get_runs(dg.RunsFilter(**wanted))


def test_a_tick_bids_for_tomorrow_despite_late_input_and_a_broken_portfolio(tmp_path, monkeypatch):
    home = small_home(tmp_path, MORNING, today() + timedelta(2))
    (file,) = home.inbox("production").glob("heath/*forecast*")
    forecast = pd.read_csv(file, parse_dates=["time"])
    forecast.assign(issued_at=forecast["time"] - timedelta(3)).to_csv(file, index=False)
    # Gates two minutes apart, so that a tick comes soon however long the daemon takes to start.
    now = datetime.now(ZoneInfo(DELIVERY_ZONE))
    gates = [now + timedelta(minutes=46 + 2 * n) for n in range(4)]
    settings = MORNING
    if at_midnight := gates[-1].date() != now.date():  # such gates would belong to another day
        settings = f'bid_at = "{now + timedelta(minutes=5):%H:%M}"{MORNING}'
    products = [f'products.day_ahead.gate = "{gates[0]:%H:%M}"']
    reserve = 'products.r{} = {{ direction = "up", block_minutes = 60, gate = "{:%H:%M}" }}'
    products += [reserve.format(*each) for each in enumerate(gates[1:])]
    home.settings_file.write_text(settings + "\n".join(products))

    with webhook() as (address, notices):
        monkeypatch.setenv(WEBHOOK, address)
        monkeypatch.setenv(HEARTBEAT, address)
        with served(home):
            eventually(lambda: "windbid: the daemon is up" in notices)
            ticked = {"dagster/schedule_name": "bid_for_tomorrow"}
            run = eventually(lambda: [r for r in runs(home, tags=ticked) if r.is_finished], 480)[-1]
    assert run.is_success
    tick = datetime.fromisoformat(run.tags[".dagster/scheduled_execution_time"])
    day = date.fromisoformat(run.tags["dagster/partition"])
    assert day == tick.astimezone(now.tzinfo).date() + timedelta(1)
    bids = table(home, f"FROM bids WHERE delivery_date = '{day}'")
    assert set(bids["portfolio"]) == {"good", "late"}
    start = forecast.set_index("time")["forecast_mw"][bids["start_utc"].min()]
    assert bids.query("portfolio == 'good'")["quantity_mw"].iloc[0] == pytest.approx(start, abs=0.1)
    if not at_midnight:
        assert len(table(home, "FROM bid_record")) == len(bids)
    methods = table(home, "SELECT DISTINCT portfolio, method FROM forecast_quantiles")
    assert dict(methods.to_numpy())["late"] == "climate_fallback"
    assert any("late" in text and "fell back" in text for text in notices)
    assert any("broken" in text and "absent.yaml" in text for text in notices)
    assert address not in (home.path / "ui.log").read_text()


@pytest.mark.drill
def test_a_backfill_from_the_ui_skips_finished_days_and_outlives_a_killed_run(
    tmp_path, monkeypatch
):
    home = small_home(tmp_path)
    assert run_days(home, FIRST, FIRST + timedelta(1)).errors == []

    def process_of_the_run():
        with dagster_instance(home) as instance:
            for run in instance.get_runs(dg.RunsFilter(tags={"dagster/backfill": backfill})):
                for entry in instance.all_logs(run.run_id, dg.DagsterEventType.ENGINE_EVENT):
                    if "pid" in (found := entry.dagster_event.engine_event_data.metadata):
                        return int(found["pid"].value)
        return None

    with webhook() as (address, notices):
        monkeypatch.setenv(WEBHOOK, address)
        with served(home) as url:
            backfill = launch_backfill(url, FIRST, LAST)
            os.kill(eventually(process_of_the_run), signal.SIGKILL)
            assert backfill_end(url, backfill) == ("COMPLETED_SUCCESS", ["FAILURE", "SUCCESS"])
            eventually(lambda: any("failed" in text for text in notices))
    assert table(home, "SELECT DISTINCT delivery_date FROM settlements").size == 6
    with dagster_instance(home) as instance:
        newest = instance.fetch_materializations(dg.AssetKey("bids"), 6).records
    shown = {each.partition_key: each.asset_materialization.metadata for each in newest}
    assert sorted(day for day in shown if "up_to_date" in shown[day]) == [
        "2019-03-28",
        "2019-03-29",
    ]
    assert all(each["dagster/partition_row_count"].value for each in shown.values())
    assert "6 of the 6 days were up to date" in run_days(home, FIRST, LAST).notes[-1]
