"""The one factory for a home's Dagster definitions."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import dagster as dg

from assets.checks import (
    bids_obey_product_rules,
    completeness_check,
    days_are_up_to_date,
    frequency_test_is_passed,
    input_leaves_no_day_stale,
    plant_and_ledger_agree,
    security_levels_are_met,
)
from assets.core import CORE_ASSETS
from assets.report import report
from assets.source_checks import source_checks
from assets.sources import SOURCE_ASSETS
from assets.submitting import exported_bids, real_awards
from assets.summary import SUMMARY_ASSETS
from assets.trading import DAILY_ASSETS
from assets.wakes import WAKE_CHECKS, wake_power_table
from pipelines.graph.partitions import delivery_days
from pipelines.graph.schedules import bidding_schedule, rebidding_schedule, settling_schedule
from pipelines.graph.sensors import (
    failure_sensor,
    heartbeat_sensor,
    inbox_sensor,
    lost_run_sensor,
)
from pipelines.graph.upkeep import upkeep, upkeep_schedule
from pipelines.graph.watching import late_bids_sensor, news_sensor
from resources.home import Home
from resources.lake.store import Lake
from resources.runs.failures import stop_if_interrupted
from resources.runs.shared import build_resources
from resources.runs.tags import DAYS_PER_RUN, days_per_run
from windbid.days import today


def all_assets(
    partitions: dg.PartitionsDefinition, most_days: int = DAYS_PER_RUN
) -> dict[str, list[dg.AssetsDefinition]]:
    """The assets before, within and after the daily partitions."""
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # backfill policies
        return {
            "inputs": [
                *SOURCE_ASSETS,
                real_awards(partitions),
                wake_power_table,
                *(recipe(partitions) for recipe in CORE_ASSETS),
            ],
            "daily": [recipe(partitions, most_days) for recipe in DAILY_ASSETS],
            "summary": [recipe(partitions) for recipe in SUMMARY_ASSETS] + [exported_bids, report],
        }


def stoppable(step: dg.AssetsDefinition) -> Any:
    """On the step and not the job, since the UI makes its own jobs."""
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        # `with_hooks` alone makes a check a plain definition, which Dagster turns back with a warning.
        return type(step)(**step.with_hooks({stop_if_interrupted}).get_attributes_dict())


def build_definitions(
    home: Home,
    hooks: Iterable[dg.HookDefinition] = (),
    progress: Callable[[str], None] = lambda _: None,
) -> dg.Definitions:
    """The asset graph with its checks, jobs, schedules and sensors."""
    settings, graph = home.settings(), build_graph(home, hooks, progress)
    jobs = {job.name: job for job in graph.jobs or ()}
    automation = dg.Definitions(
        jobs=[upkeep],
        schedules=[
            bidding_schedule(jobs["bid"], settings),
            rebidding_schedule(jobs["rebid"], settings),
            settling_schedule(jobs["settle"], home),
            upkeep_schedule(settings),
        ],
        sensors=[
            inbox_sensor(jobs["ingest"], home),
            news_sensor(jobs["bid"], jobs["rebid"], home),
            lost_run_sensor(home),
            failure_sensor(home),
            late_bids_sensor(home),
            heartbeat_sensor(home),
        ],
    )
    return dg.Definitions.merge(graph, automation)


def build_graph(
    home: Home,
    hooks: Iterable[dg.HookDefinition],
    progress: Callable[[str], None],
    lake: Lake | None = None,
) -> dg.Definitions:
    """The assets, checks and jobs alone, which are all that a command needs."""
    settings = home.settings()
    partitions, most_days = delivery_days(settings.first_day), days_per_run(settings, today())
    inputs, daily, summary = all_assets(partitions, most_days).values()
    checks = [
        source_checks,
        *WAKE_CHECKS,
        security_levels_are_met,
        frequency_test_is_passed,
        bids_obey_product_rules,
        plant_and_ledger_agree,
        days_are_up_to_date,
        input_leaves_no_day_stale,
        *(completeness_check(asset.key.path[-1]) for asset in daily),
    ]

    select = dg.AssetSelection.assets
    up_to_bids = select("bids").upstream()
    selections = {
        "main": (dg.AssetSelection.all(), "The whole graph, from the inbox to the ranking."),
        "ingest": (select(*inputs), "Read the inbox and update the core tables."),
        "trade": (select(*daily), "Forecast, bid and settle some days, on what is ingested."),
        "evaluate": (select(*summary), "Sum up every day that has been settled."),
        "bid": (
            up_to_bids | select("real_awards") | select(exported_bids, report),
            "Read the inbox, bid, and write the outbox and the report.",
        ),
        "rebid": (
            select(*inputs)
            | select("hour_ahead_forecasts", "gate_forecasts", "ledger", "awards", "late_bids")
            | select("schedules")
            | select(exported_bids),
            "Read the inbox, and update a day's late bids and hour-ahead decisions.",
        ),
        "settle": (
            select(*inputs)
            | select("forecast_scores", "hour_ahead_forecasts")
            | select("ledger").downstream() - select(exported_bids),
            "Read the inbox, and settle the bids that were made.",
        ),
    }
    jobs = {
        name: dg.define_asset_job(name, selection, description=description, hooks=set(hooks))
        for name, (selection, description) in selections.items()
    }
    return dg.Definitions(
        assets=[stoppable(each) for each in (*inputs, *daily, *summary)],
        asset_checks=[stoppable(each) for each in checks],
        jobs=list(jobs.values()),
        resources=build_resources(home, progress, [asset.op.name for asset in daily], lake),
        # Steps take seconds, and a process for each would take as long again to start.
        executor=dg.in_process_executor,
    )
