"""`windbid size`: sizes of storage tried on past days, on all cores."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date

import joblib
import pandas as pd
import pyarrow as pa
from pydantic import ValidationError

from pipelines.comparing import Days, left_out_notes, portfolio_to_backtest
from pipelines.output import print_table, progress_bar, say
from pipelines.process import tune_process
from resources.files import write_whole
from resources.home import Home
from resources.lake.archive import ReadOnlyLake
from resources.lake.backtest import Backtest
from resources.lake.inputs import Inputs
from resources.machine import default_workers
from resources.runs.staleness import stale_days, stale_notes
from windbid.days import days_between, today
from windbid.errors import WindbidError
from windbid.options import describe
from windbid.problems import Problem
from windbid.report.sizes import size_chart
from windbid.settings.home import Settings
from windbid.settlement.investment import Investment
from windbid.steps.sizes import Size, daily_results, size_notes, size_table, sized_settings

DAYS_AT_ONCE = 16
Request = tuple[str, Sequence[float], Sequence[float]]
"""The portfolio, the powers and the durations."""


def print_sizes(
    home: Home,
    portfolio: str | None,
    power: str,
    hours: str,
    days: Days,
    costs: dict[str, float],
    workers: int | None,
) -> None:
    settings = home.settings()
    name = portfolio_to_backtest(
        settings, portfolio, lambda each: bool(each.storage), "storage cannot be sized for it"
    )
    request = name, _numbers("--power", power), _numbers("--hours", hours)
    sized_settings(settings, *request)
    try:
        investment = Investment.model_validate(costs)
    except ValidationError as error:
        raise WindbidError(describe(error)) from None
    if days[1] < days[0]:
        raise WindbidError(f"the last day, {days[1]}, is before the first, {days[0]}")
    _ingest_for_storage_alone(home, settings, name)
    daily, problems = _tried(home, request, days_between(*days), workers or default_workers(1))
    table, notes = size_table(daily, investment), left_out_notes(problems)
    if table.empty:
        raise WindbidError(
            "\n".join([f"no day from {days[0]} to {days[1]} could be settled", *notes])
        )
    currency = settings.market_of(name).currency
    print_table(pa.Table.from_pandas(table.assign(currency=currency), preserve_index=False))
    write_whole(chart := home.out / "size.png", size_chart(table, currency))
    with closing(ReadOnlyLake(home.lake)) as lake:
        stale = stale_notes(stale_days(lake, settings), *days).get(name)
    notes += [*size_notes(table, investment, currency), settings.portfolios[name].note]
    if not settings.portfolios[name].storage:
        notes.append(
            f"warning: {name} has no `storage`, so its stored input lacks the zone's forecasts and perhaps "
            "the hour-ahead ones. Give it any, and run the days again, for better trades."
        )
    for note in filter(
        None, [*notes, stale and f"warning: {name}: {stale}", f"The chart is {chart}"]
    ):
        say(note)


def _numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise WindbidError(
            f"{flag} {text}: write numbers with commas between, as in 1,2,4"
        ) from None


def _ingest_for_storage_alone(home: Home, settings: Settings, name: str) -> None:
    """It needs no stored forecasts, so a home that was never run only has to read its inbox."""
    if settings.portfolios[name].sites or home.lake.exists():
        return
    from pipelines.graph.jobs import Runner

    if failures := Runner(home).run("ingest"):
        raise WindbidError("\n".join(failures))


def _tried(
    home: Home, request: Request, days: list[date], workers: int
) -> tuple[dict[Size, pd.DataFrame], list[Problem]]:
    parts = [days[n : n + DAYS_AT_ONCE] for n in range(0, len(days), DAYS_AT_ONCE)]
    pool = joblib.Parallel(
        min(workers, len(parts)), return_as="generator", initializer=tune_process
    )
    results, problems = [], list[Problem]()
    with progress_bar("size") as advance:
        for daily, found in pool(joblib.delayed(_settle)(home, request, part) for part in parts):
            results.append(daily)
            problems += (replace(each, strategy=None) for each in found)
            advance("", len(results) / len(parts))
    return {size: pd.concat(each[size] for each in results) for size in results[0]}, problems


def _settle(
    home: Home, request: Request, days: list[date]
) -> tuple[dict[Size, pd.DataFrame], list[Problem]]:
    """A worker reads the settings itself, since a strategy from the home's own file cannot be sent."""
    daily, problems, prices = {}, [], None
    with closing(ReadOnlyLake(home.lake)) as lake:
        for size, settings in sized_settings(home.settings(), *request).items():
            backtest = Backtest(Inputs(home, settings, lake, days, today(), ""), prices)
            settled = backtest.trade_and_settle(with_ranges=False)
            daily[size] = daily_results(settled, settings.portfolios[request[0]].storage)
            problems += backtest.problems
            prices = backtest.prices
    return daily, problems
