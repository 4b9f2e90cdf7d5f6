"""Trying variants of a strategy on stored forecasts, on all cores."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import joblib
import pandas as pd

from pipelines.process import tune_process
from resources.home import Home
from resources.lake.archive import ReadOnlyLake
from resources.lake.backtest import Backtest
from resources.lake.inputs import Inputs
from resources.machine import default_workers
from resources.runs.tags import chunks
from windbid.days import days_between, today
from windbid.errors import WindbidError
from windbid.options import unknown
from windbid.problems import Problem, describe_problems
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.variants import Grid, Trial, rank_variants, trials

Days = tuple[date, date]


@dataclass(frozen=True)
class Comparison:
    ranking: pd.DataFrame
    notes: list[str]


def compare(
    home: Home,
    strategy: str,
    grid: Grid,
    days: Days,
    portfolio: str | None = None,
    choose_on: Days | None = None,
    workers: int | None = None,
) -> Comparison:
    """The variants ranked on `days`. With `choose_on`, the best on those other days is marked as chosen."""
    settings = home.settings()
    name = portfolio_to_backtest(
        settings, portfolio, lambda each: strategy in each.strategies, "there is nothing to compare"
    )
    tried = trials(settings, name, strategy, grid)
    for first, last in filter(None, (days, choose_on)):
        if last < first:
            raise WindbidError(f"the last day, {last}, is before the first, {first}")
    if choose_on and choose_on[1] >= days[0]:
        raise WindbidError("the days to choose on must end before those to report on begin")
    rank = partial(_ranked, home, tried, (name, strategy, grid), workers or default_workers(1))
    ranking, notes = rank(days)
    values = pd.DataFrame(
        {label: each for trial in tried for label, each in trial.variants.items()}
    ).T
    ranking = ranking.join(values.infer_objects(), on="strategy")
    if choose_on:
        earlier, more = rank(choose_on)
        best = earlier["strategy"].iloc[0]
        ranking["chosen"] = ranking["strategy"] == best
        notes += [*more, _choice(earlier.iloc[0], ranking[ranking["chosen"]].iloc[0])]
    elif len(ranking) > 1:
        notes.append(
            f"warning: the best of {len(ranking)} variants flatters itself, and its interval does not allow "
            "for the choice. Choose on earlier days, with --choose-from and --choose-to, and report on these."
        )
    return Comparison(
        ranking, notes + [settings.portfolios[name].note] * bool(settings.portfolios[name].note)
    )


def portfolio_to_backtest(
    settings: Settings, given: str | None, suits: Callable[[Portfolio], bool], refusal: str
) -> str:
    """By default the first that `suits`, or else the first. One without prices gets the `refusal`."""
    suited = (name for name, each in settings.portfolios.items() if suits(each))
    name = given or next(suited, next(iter(settings.portfolios), ""))
    if name not in settings.portfolios:
        raise WindbidError(unknown("portfolio", name, settings.portfolios))
    if settings.portfolios[name].settle_on == "nothing":
        raise WindbidError(f"{name} has no prices to settle on, so {refusal}")
    return name


def _choice(then: "pd.Series[Any]", later: "pd.Series[Any]") -> str:
    low, high = later["gain_low_pct"], later["gain_high_pct"]
    interval = "" if pd.isna(low) else f" ({low:+.1f} to {high:+.1f})"
    return (
        f"{then['strategy']} was the best on the earlier days, with {then['gain_pct']:+.1f} %. "
        f"On the reported days it gains {later['gain_pct']:+.1f} %{interval}. "
        "That is the figure to quote: the best row here flatters itself."
    )


def _ranked(
    home: Home, tried: list[Trial], request: tuple[str, str, Grid], workers: int, days: Days
) -> tuple[pd.DataFrame, list[str]]:
    parts = chunks(days_between(*days), workers, tried[0].settings)
    pool = joblib.Parallel(min(workers, len(parts)), initializer=tune_process)
    results = pool(joblib.delayed(_settle)(home, request, part) for part in parts)
    settlements = [pd.concat([rows[n] for rows, _ in results]) for n in range(len(tried))]
    notes = left_out_notes([replace(each, strategy=None) for _, found in results for each in found])
    if (ranking := rank_variants(tried, settlements)).empty:
        raise WindbidError(
            "\n".join([f"no day from {days[0]} to {days[1]} could be settled", *notes])
        )
    return ranking, notes


def left_out_notes(problems: list[Problem]) -> list[str]:
    """Which days a backtest left out and why, and then its flags."""
    problems = list(dict.fromkeys(problems))
    flags = describe_problems((each for each in problems if each.kind == "fallback"), 3)
    return [
        *(f"left out: {line}" for line in describe_problems(_first_faults(problems))),
        *(f"warning: {line}" for line in flags),
    ]


def _first_faults(problems: Iterable[Problem]) -> Iterable[Problem]:
    """Of each day. Those of later steps only follow from it."""
    first: dict[date, Problem] = {}
    for each in problems:
        if each.kind == "upstream":
            each = replace(
                each, cause=f"{each.cause.split(';')[0]}; `windbid run` these days first"
            )
        if each.kind != "fallback":
            first.setdefault(each.delivery_date, each)
    return first.values()


def _settle(
    home: Home, request: tuple[str, str, Grid], days: list[date]
) -> tuple[list[pd.DataFrame], list[Problem]]:
    """A worker reads the settings itself, since a strategy from the home's own file cannot be sent."""
    settings = home.settings()
    with closing(ReadOnlyLake(home.lake)) as lake:
        settlements, problems = [], []
        for trial in trials(settings, *request):
            backtest = Backtest(Inputs(home, trial.settings, lake, days, today(), ""))
            settlements.append(backtest.trade_and_settle())
            problems += backtest.problems
        return settlements, problems
