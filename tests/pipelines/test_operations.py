"""The record of bids, notices, backfills and upkeep."""

import os
from contextlib import closing
from datetime import UTC, date, datetime, time, timedelta

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from pipelines.cli.running import run_days
from pipelines.graph.build import build_definitions
from pipelines.graph.jobs import Runner
from resources.home import Home
from resources.lake import archive
from resources.lake.store import Lake, Provenance
from resources.lake.upkeep import back_up, tidy
from resources.outbox.notices import WEBHOOK
from resources.runs import tags as run_tags
from resources.runs.up_to_date import RunDays, revised, unfinished
from tests.support import homes
from tests.support.helpers import DAY, table, utc
from tests.support.servers import webhook
from windbid import days
from windbid.settings.home import parse_settings

SETTINGS = """
[portfolios.p]
market = "dk1"
strategies = ["point_forecast"]
sites.a.capacity_mw = 30
settle_on = "nothing"

[[files]]
source = "production"
forecast_known = "07:00"
"""
BY_HAND = Provenance("", "")


@pytest.mark.slow
def test_a_live_day_is_settled_on_its_record_and_again_when_prices_are_revised(
    tmp_path, monkeypatch
):
    """The clock is set back to 2019, and moved through one delivery day."""
    storage = 'storage = { kind = "battery", power_mw = 4, energy_mwh = 8 }'
    settings = (
        homes.SETTINGS.replace('"co_optimised", "perfect_foresight"', '"storage_vpp"') + storage
    )
    settings += '\n[markets.dk1]\npreset = "dk1"\nintraday_series = "day_ahead_price"'
    home, day = homes.small_home(tmp_path, settings), homes.LAST
    runner = Runner(home)
    assert runner.run("ingest") == []

    def run_at(at):
        monkeypatch.setattr(days, "now", lambda: at)
        assert runner.run("trade", [day]) == []
        return table(home, "FROM schedules WHERE strategy = 'storage_vpp' ORDER BY start_utc")

    planned = run_at(days.instant_of(day - timedelta(1), time(9)))
    record = table(home, "FROM bid_record")
    edit = "UPDATE supplied_forecasts SET power_mw = power_mw / 2"
    with closing(Lake(home.lake)) as lake:
        lake.sql.execute(edit)
    at_noon = run_at(days.instant_of(day, time(11, 45)))
    pd.testing.assert_frame_equal(at_noon[:13], planned[:13])
    assert not at_noon["intraday_mw"][13:].equals(planned["intraday_mw"][13:])
    assert at_noon["energy_mw"].equals(planned["energy_mw"])
    with closing(Lake(home.lake)) as lake:
        lake.sql.execute(edit)
    pd.testing.assert_frame_equal(run_at(days.instant_of(day + timedelta(1))), at_noon)
    pd.testing.assert_frame_equal(table(home, "FROM bid_record"), record)
    assert table(home, "SELECT * EXCLUDE made_at FROM bid_record EXCEPT FROM bids").empty

    def settled_a_month_later():
        definitions = build_definitions(home)
        context = dg.build_schedule_context(
            scheduled_execution_time=datetime(2019, 5, 2, 6, tzinfo=UTC),
            repository_def=definitions.get_repository_def(),
        )
        ticks = definitions.resolve_schedule_def("settle_finished_days").evaluate_tick(context)
        return [run_tags.tagged_days(each.tags) for each in ticks.run_requests]

    assert len(week := settled_a_month_later()) == 1
    with closing(Lake(home.lake)) as lake:
        lake.sql.execute(
            "UPDATE market_prices SET price = price + 1 WHERE delivery_date = ?", [day]
        )
    assert settled_a_month_later() == [[day], *week]
    home.settings_file.write_text(settings + "\nproducts.day_ahead.max_mw = 0.1")
    assert run_at(days.instant_of(day + timedelta(30)))["energy_mw"].equals(planned["energy_mw"])
    assert settled_a_month_later() == week

    home.settings_file.write_text(settings.replace("sites.", f"skip_days = [{day}]\nsites."))
    assert run_at(days.instant_of(day + timedelta(30))).empty
    assert table(home, "FROM settlements").empty
    pd.testing.assert_frame_equal(table(home, "FROM bid_record"), record)


def test_a_day_that_is_due_leaves_the_finished_ones_after_it_finished(lake):
    settings, week = parse_settings(SETTINGS), days.days_between(DAY, DAY + timedelta(6))
    hours = pd.date_range("2017-06-01 10:00Z", periods=9, freq="D")
    times = {"start_utc": hours, "end_utc": hours + timedelta(hours=1), "known_at": hours}
    rows = pd.DataFrame(
        times | {"delivery_date": hours.date, "portfolio": "p", "site": "a", "power_mw": 1.0}
    )
    lake.replace("supplied_forecasts", rows.assign(quantile=np.nan), BY_HAND)
    for part in (week[:2], week[3:]):
        RunDays(lake, settings, part, skip=False).mark_finished(["bids"], ["bids"])
    assert unfinished(lake, settings, week).whole == {week[2]}
    altered = rows[5:6].assign(quantile=0.5, point_mw=1.0, method="supplied")
    lake.replace("forecast_quantiles", altered, BY_HAND)
    assert unfinished(lake, settings, week).whole == {week[2], week[5]}
    assert RunDays(lake, settings, week, skip=True).due("bids") == week[2:6]


def test_a_revised_monthly_price_makes_each_recorded_day_of_its_month_due(lake):
    def price(value):
        month = {"start_utc": [utc("2017-05-31 22:00")], "end_utc": utc("2017-06-30 22:00")}
        rows = pd.DataFrame(month | {"delivery_date": DAY, "known_at": month["start_utc"]})
        terms = {"market": "dk1", "series": "mfr_price", "unit": "EUR/MW/h", "source": "neso"}
        lake.replace("market_prices", rows.assign(price=value, **terms), BY_HAND)

    recorded = [date(2017, 6, 20), date(2017, 7, 20)]
    with lake.transaction("bid_record", BY_HAND) as change:
        insert = "INSERT INTO bid_record (delivery_date) SELECT unnest(?)"
        ((change.added,),) = lake.sql.execute(insert, [recorded]).fetchall()
    price(3.0)
    for day in recorded:
        RunDays(lake, parse_settings(SETTINGS), [day], skip=False).mark_settled()
    assert revised(lake, DAY, recorded[-1]) == []
    price(4.0)
    assert revised(lake, DAY, recorded[-1]) == recorded[:1]


def test_a_tick_comes_before_an_american_gate_in_every_week_and_a_late_gate_is_announced(
    home, monkeypatch
):
    home.settings_file.write_text("live = true" + SETTINGS.replace("dk1", "pjm"))
    definitions, rules_on = build_definitions(home), home.settings().markets["pjm"].rules_on
    schedule = definitions.resolve_schedule_def("bid_for_tomorrow")
    for day in days.days_between(days.today(), days.today() + timedelta(365)):
        start = rules_on(day).first_gate - 45 * days.MINUTE
        assert days.describe_instant(start, "%-M %-H * * *") in schedule.cron_schedule

    tick = pd.Timestamp(rules_on(DAY).first_gate, unit="us", tz="UTC") - timedelta(minutes=45)
    context = dg.build_schedule_context(
        scheduled_execution_time=tick.to_pydatetime(),
        repository_def=definitions.get_repository_def(),
    )
    (request,) = schedule.evaluate_tick(context).run_requests
    with dg.DagsterInstance.ephemeral() as instance, webhook() as (address, posted):
        monkeypatch.setenv(WEBHOOK, address)
        monkeypatch.setattr(days, "now", lambda: rules_on(DAY).first_gate - 9 * days.MINUTE)
        watching = dg.build_sensor_context(instance)
        for _ in range(2):
            definitions.resolve_sensor_def("announce_late_bids")(watching)
    (notice,) = posted
    assert request.tags[run_tags.DUE] == (tick + timedelta(minutes=35)).isoformat()
    assert f"no orders yet, and the gate closes at {DAY - timedelta(1)} 11:00 EDT" in notice


@pytest.mark.parametrize(
    ("gate", "zone", "cron"),
    [("00:20", "Europe/Berlin", "0 0 * * *"), ("18:00", "America/Los_Angeles", "15 23 * * *")],
)
def test_a_gate_near_midnight_is_bid_for_on_the_eve_of_its_day(home, gate, zone, cron):
    market = f'preset = "dk1"\ntimezone = "{zone}"\nproducts.fcr.enabled = false'
    home.settings_file.write_text(
        f'{SETTINGS}[markets.dk1]\n{market}\nproducts.day_ahead.gate = "{gate}"'
    )
    assert build_definitions(home).resolve_schedule_def("bid_for_tomorrow").cron_schedule == [cron]


def test_a_result_that_comes_shortly_before_the_next_gate_gets_a_run_of_its_own(home):
    market = '[markets.dk1]\npreset = "germany"\nproducts.mfrr_up.enabled = true'
    home.settings_file.write_text(SETTINGS + market)
    ticks = build_definitions(home).resolve_schedule_def("bid_for_tomorrow").cron_schedule
    assert ticks == [f"{at} * * *" for at in ("15 8", "15 9", "35 9", "15 11")]


def with_sites(count):
    sites = "".join(f"sites.s{n}.capacity_mw = 5\n" for n in range(count))
    return f'[portfolios.p]\nmarket = "dk1"\nproducts = ["ida1", "ida2", "ida3"]\n{sites}'


@pytest.mark.parametrize("workers", [1, 2, 7])
@pytest.mark.parametrize(("sites", "longest"), [(1, 92), (10, 15), (200, 1)])
def test_a_backfills_runs_are_shorter_the_more_forecasts_a_day_has(sites, longest, workers):
    """A day has 96 periods and four gates at the end of these years, and 24 and one at their start."""
    asked = days.days_between(date(2022, 1, 1), date(2025, 12, 31))
    runs = run_tags.chunks(asked, workers, parse_settings(with_sites(sites)))
    assert [day for run in runs for day in run] == asked
    assert 0.7 * longest <= max(map(len, runs)) <= longest


def test_the_uis_backfills_are_cut_as_short_as_the_commands(home):
    home.settings_file.write_text(with_sites(10))
    ledger = build_definitions(home).resolve_assets_def("ledger")
    assert ledger.backfill_policy.max_partitions_per_run == 15


@pytest.mark.slow
def test_a_backfill_in_workers_is_whole_and_then_skips_what_is_unchanged(
    home, monkeypatch, tmp_path
):
    home.settings_file.write_text(SETTINGS)
    (folder := home.inbox("production") / "a").mkdir()
    hours = pd.date_range("2017-05-30", "2017-06-08", freq="h", tz="UTC")
    forecast = pd.DataFrame({"time": hours, "forecast_mw": np.arange(len(hours)) % 30.0})
    forecast.to_csv(folder / "forecast.csv", index=False)
    monkeypatch.setattr(run_tags, "DAYS_PER_RUN", 2)
    assert run_days(home, DAY, date(2017, 6, 4), workers=2).errors == []
    first = table(home, "FROM bids ORDER BY start_utc")
    assert first["quantity_mw"].tolist() == forecast["forecast_mw"][46:142].tolist()

    forecast.loc[forecast["time"] == "2017-06-04 10:00Z", "forecast_mw"] = 0.5
    forecast.to_csv(folder / "forecast.csv", index=False)
    assert "2 of the 4 days were up to date" in run_days(home, DAY, date(2017, 6, 4)).notes[-1]
    changed = table(home, "FROM bids ORDER BY start_utc")["quantity_mw"] != first["quantity_mw"]
    assert changed.sum() == 1

    back_up(home, tmp_path / "copy")
    assert table(Home(tmp_path / "copy"), "FROM bids").equals(table(home, "FROM bids"))


@pytest.mark.parametrize("sent", ["order_record", "bid_record", "late_record", "rebid_record"])
def test_upkeep_keeps_every_version_of_what_was_sent(home, lake, sent):
    for _ in range(2):
        with lake.transaction(sent, BY_HAND) as change:
            lake.sql.execute(f"INSERT INTO {sent} (portfolio) VALUES ('p')")
            change.added = 1
    tidy(lake, 0)
    assert archive.history(home.lake, sent).num_rows == 2


def test_upkeep_drops_replaced_versions_and_no_row(home, lake):
    for number in range(6):
        day = DAY + timedelta(number % 4)
        rows = pd.DataFrame({"delivery_date": [pd.Timestamp(day)], "stamp": str(number)})
        lake.replace("finished_days", rows, BY_HAND, {"delivery_date": [day]})
    before, version = lake.read("finished_days"), lake.version("finished_days")
    files = len(list(home.lake.rglob("*.parquet")))
    (orphan := home.lake / "data" / "main" / "finished_days" / "ducklake-torn.parquet").touch()
    os.utime(orphan, (1e9, 1e9))
    tidy(lake)
    assert not orphan.exists()
    assert table(home, "FROM finished_days", version - 5)["stamp"].tolist() == ["0"]
    tidy(lake, 0)
    pd.testing.assert_frame_equal(lake.read("finished_days"), before)
    assert archive.history(home.lake, "finished_days")["version"].to_pylist() == [version]
    assert len(list(home.lake.rglob("*.parquet"))) < files
    with pytest.raises(Exception, match="there is no version"):
        table(home, "FROM finished_days", version - 5)
