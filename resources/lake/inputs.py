"""The stored tables as the daily steps take them, for some days."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property, partial

import pandas as pd

from resources.home import Home
from resources.lake.fast_data import LakeFastData
from resources.lake.models import LakeModels
from resources.lake.store import Lake, Provenance
from resources.lake.wake_tables import SiteTable, WakeTables
from windbid.scenarios.spread import SPREAD_DAYS
from windbid.settings.home import Settings
from windbid.steps.actuals import Actuals
from windbid.steps.forecast_models import Dependences
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.market_prices import LONGEST_PRICE_DAYS, PriceBook
from windbid.steps.outlooks import Outlooks
from windbid.steps.past_wind import WindRecords
from windbid.steps.plants import Plants
from windbid.steps.rows import DayGroups
from windbid.steps.scenarios import Sampler
from windbid.steps.setpoints import Regulator
from windbid.steps.trading_days import Exchanges, PortfolioDay
from windbid.steps.wind_forecasts import WindBook

FORECASTS = "forecast_quantiles", "gate_forecasts", "hour_ahead_forecasts"


@dataclass(frozen=True)
class Inputs:
    home: Home
    settings: Settings
    lake: Lake
    days: list[date]
    today: date
    run_id: str
    is_whole_home: bool = field(default=False, kw_only=True)
    """Whether the settings have all of the home's portfolios, so that no read need pick some."""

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

    def prices(self, days_before: int = LONGEST_PRICE_DAYS) -> PriceBook:
        rows = self.read("market_prices", days_before + LONGEST_PRICE_DAYS, 1)
        return PriceBook(rows, self.settings.markets)

    def wind_records(self) -> WindRecords:
        days = [self.days[0] - timedelta(SPREAD_DAYS + 1), self.days[-1]]
        points = self.lake.read(
            "supplied_forecasts", "delivery_date BETWEEN ? AND ? AND quantile IS NULL", days
        )
        available = self.read("available_power", SPREAD_DAYS + 1)
        return WindRecords(points, available, Dependences(self.models))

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

    def actuals(self, prices: PriceBook) -> Actuals:
        charge = self.read("measured_charge", LONGEST_PRICE_DAYS, 1)
        plants = Plants(self.lake.read("availability"), charge, prices, self.settings)
        return Actuals(
            self.read("available_power", 1, 1), plants, prices, self.settings, self.today
        )

    @cached_property
    def forecasts(self) -> ForecastBook:
        first, later = (self.read(table, portfolio=self._only_portfolio) for table in FORECASTS[:2])
        return ForecastBook(first, later)

    @cached_property
    def regulator(self) -> Regulator:
        conditions = self.read("wind_conditions", 3, 1)
        return Regulator(conditions, LakeFastData(self.lake), self.site_model, self.settings)

    def trading_days(
        self, exchanges: Exchanges, scenarios: pd.DataFrame | None = None
    ) -> Iterator[PortfolioDay]:
        """Each portfolio's days, on the stored forecasts, and on the stored scenarios unless given some."""
        read = partial(self.read, portfolio=self._only_portfolio)
        outlooks = Outlooks(
            self.sampler(self.forecasts),
            exchanges.prices,
            read("pooled_quantiles"),
            read("price_forecasts"),
            read("scenarios") if scenarios is None else scenarios,
            self.wind_records,
            lambda name, rules: self.regulator.expected(name, rules),
        )
        hour_ahead = DayGroups("hour_ahead_forecasts", read("hour_ahead_forecasts"))
        actuals = self.actuals(exchanges.prices)
        for name, _, rules in self.settings.portfolio_days(self.days):
            yield PortfolioDay(outlooks, hour_ahead, actuals, exchanges, name, rules)

    @property
    def _only_portfolio(self) -> str | None:
        names = list(self.settings.portfolios)
        return names[0] if len(names) == 1 and not self.is_whole_home else None
