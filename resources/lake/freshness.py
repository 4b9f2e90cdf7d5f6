"""The input that live orders go without: series that have stopped, and files that were refused."""

from dataclasses import asdict
from datetime import date

import pandas as pd

from resources.lake.inputs import Inputs
from windbid.days import day_at
from windbid.problems import Problem
from windbid.steps.freshness import Ends, stopped_series


def stale_input(run: Inputs, now: int) -> list[Problem]:
    """A flag for each series that has stopped, on the run's days that are not over."""

    def ends(table: str, key: str, where: str = "true") -> Ends:
        if run.lake.version(table) is None:
            return {}
        found = run.lake.ask(
            f"SELECT {key}, epoch_us(max(end_utc)) FROM {table} "
            f"WHERE delivery_date <= ? AND {where} GROUP BY ALL",
            [days[-1]],
        )
        return {(owner, name): end for owner, name, end in found}

    if not (days := [day for day in run.days if day >= day_at(now)]):
        return []
    prices = ends("market_prices", "market, series")
    meters = ends("available_power", "portfolio, site", "method <> 'simulated'")
    return list(stopped_series(prices, meters, run.settings, days, now))


def list_refused_files(run: Inputs, now: int) -> None:
    """As rows of `problems` on the days that are not over. They had their notice when they came."""
    if days := [day for day in run.days if day >= day_at(now)]:
        causes = "; ".join(run.lake.read("input_files", "cause IS NOT NULL")["cause"])
        rows = pd.DataFrame(
            asdict(Problem(name, None, rules.day, "upstream", f"its orders go without {causes}"))
            for name, _, rules in run.settings.portfolio_days(days if causes else [])
        )
        scope: dict[str, str | list[date]] = {"asset": "input_files", "delivery_date": days}
        run.lake.replace("problems", rows.assign(asset="input_files"), run.provenance, scope)
