"""One portfolio as the report sees it: a delivery day, and its chosen strategy."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.days import HOUR, instants
from windbid.markets.model import DayRules, Market
from windbid.report.tables import Read
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.bid_record import binding_bids

HOURS = "hours into the delivery day"


@dataclass(frozen=True)
class View:
    read: Read
    settings: Settings
    name: str
    day: date

    @property
    def portfolio(self) -> Portfolio:
        return self.settings.portfolios[self.name]

    @property
    def market(self) -> Market:
        return self.settings.market_of(self.name)

    @cached_property
    def rules(self) -> DayRules:
        return self.market.rules_on(self.day)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return self.all_days("strategy_evaluations").sort_values(["rank", "strategy"])

    @cached_property
    def bids(self) -> pd.DataFrame:
        return binding_bids(self.on_day("bids"), self.on_day("bid_record"))

    @cached_property
    def chosen(self) -> str | None:
        """The portfolio's own strategy, if it has bids for the day."""
        name = self.settings.chosen_strategy(self.name)
        return name if name in set(self.bids["strategy"]) else None

    def all_days(self, table: str, *columns: str) -> pd.DataFrame:
        return self.read(table, "portfolio = ?", [self.name], columns)

    def on_day(self, table: str) -> pd.DataFrame:
        return self.read(table, "portfolio = ? AND delivery_date = ?", [self.name, self.day])

    def hours(self, stamps: "pd.Series[Any] | pd.Index[Any]") -> Floats:
        """The middle of each period, counted from the day's start."""
        since = instants(pd.DatetimeIndex(stamps)) - self.rules.periods.start[0]
        return np.asarray(since / HOUR + self.rules.periods.hours[0] / 2)
