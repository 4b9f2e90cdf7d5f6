"""What an asset or check is given about the run that it is in."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from functools import cached_property

import dagster as dg
import pandas as pd

from resources.home import Home
from resources.lake.models import LakeModels
from resources.lake.store import Lake, Provenance
from resources.lake.wake_tables import SiteTable, WakeTables
from resources.outbox.notices import notify
from resources.runs.tags import KEEP_BIDS, tagged_days
from windbid.days import today
from windbid.problems import Problem, describe_problems, guarded, one_for_each_day, stored_problems
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.forecast_models import Dependences
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.market_prices import LONGEST_PRICE_DAYS, PriceBook
from windbid.steps.scenarios import Sampler
from windbid.steps.wind_forecasts import WindBook

RESOURCES = {"home", "lake", "progress", "settings"}


@dataclass(frozen=True)
class Run:
    """What an asset may know about the run that it is in."""

    home: Home
    settings: Settings
    lake: Lake
    days: list[date]
    today: date
    tags: dict[str, str]
    run_id: str
    warn: Callable[[str], None]

    @cached_property
    def wake_tables(self) -> WakeTables:
        return WakeTables(self.home, self.settings, self.lake)

    @property
    def provenance(self) -> Provenance:
        return Provenance(self.run_id, self.settings.digest())

    @property
    def models(self) -> LakeModels:
        return LakeModels(self.lake, self.provenance)

    def site_model(self, portfolio: str, site: str, day: date) -> SiteTable:
        self.lake.versions_read["wake_power_table"] = self.wake_tables.version
        return self.wake_tables(portfolio, site, day)

    def wind(self, history_days: int = 0, portfolio: str | None = None) -> WindBook:
        """The wind forecasts around the run's days, with the wake tables."""
        rows = self.read("wind_forecasts", history_days, 1, portfolio)
        return WindBook(rows, self.settings.portfolios, self.site_model)

    def sampler(self, forecasts: ForecastBook) -> Sampler:
        return Sampler(
            forecasts, self.wind(), Dependences(self.models), self.lake.lookup, self.settings
        )

    def prices(self) -> PriceBook:
        return PriceBook(
            self.read("market_prices", 2 * LONGEST_PRICE_DAYS, 1), self.settings.markets
        )

    def read(
        self, table: str, days_before: int = 0, days_after: int = 0, portfolio: str | None = None
    ) -> pd.DataFrame:
        """A table's rows for the run's days, and for some days around them.

        Input is dated by CET days, and a market's own day may reach into the next of those.
        """
        first, last = self.days[0] - timedelta(days_before), self.days[-1] + timedelta(days_after)
        if portfolio is None:
            return self.lake.read_days(table, first, last)
        return self.lake.read(
            table, "delivery_date BETWEEN ? AND ? AND portfolio = ?", [first, last, portfolio]
        )

    def list_problems(self, asset: str, problems: list[Problem], days: list[date] | None) -> None:
        """Replace an asset's problems on some days or all. Those outside backtests are announced.

        Rows that the run leaves as they were made, or cannot make again, keep their flags.
        """
        kept = {
            (p.portfolio, p.strategy, p.delivery_date) for p in problems if p.kind != "fallback"
        }
        listed = [problem for problem in problems if problem.kind != "kept"]
        if kept and days:
            flags = self.lake.read("problems", "asset = ? AND kind = 'fallback'", [asset])
            listed += [
                flag
                for flag in stored_problems(flags)
                if flag not in listed
                and any(
                    (flag.portfolio, who, flag.delivery_date) in kept
                    for who in (flag.strategy, None)
                )
            ]
        rows = pd.DataFrame([asdict(problem) for problem in one_for_each_day(listed)]).assign(
            asset=asset
        )
        scope = {"asset": asset} | ({"delivery_date": days} if days else {})
        self.lake.replace("problems", rows, self.provenance, scope)
        settling = KEEP_BIDS in self.tags
        news = [
            p for p in problems if p.needs_attention and (settling or p.delivery_date >= self.today)
        ]
        if news:
            notify(f"{asset}: " + "\n".join(describe_problems(news)), self.warn)

    def by_portfolio(
        self,
        table: str,
        gather: Callable[[Mapping[str, Portfolio], list[Problem]], pd.DataFrame],
    ) -> pd.DataFrame:
        """A whole table, in which a faulty portfolio keeps its rows. `gather` adds flags to its list."""
        parts, problems, flagged = [], list[Problem](), list[Problem]()
        for name, portfolio in self.settings.portfolios.items():
            with guarded(problems, name, self.today):
                parts.append(gather({name: portfolio}, flagged))
        faulty = {each.portfolio for each in problems}
        self.list_problems(
            table, problems + [f for f in flagged if f.portfolio not in faulty], None
        )
        parts += [self.lake.read(table, "portfolio = ?", [each.portfolio]) for each in problems]
        parts = [part for part in parts if len(part)]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def run_of(context: dg.AssetExecutionContext | dg.AssetCheckExecutionContext) -> Run:
    have = context.resources
    return Run(
        have.home,
        have.settings,
        have.lake,
        tagged_days(context.run.tags),
        today(),
        dict(context.run.tags),
        context.run.run_id,
        context.log.warning,
    )
