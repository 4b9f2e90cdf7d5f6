"""One portfolio as the report sees it: a delivery day, and its chosen strategy."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from windbid.arrays import Floats
from windbid.days import HOUR, SECOND, instants
from windbid.errors import WindbidError
from windbid.markets.model import DayRules, Market
from windbid.report.reasons import order_reasons
from windbid.report.tables import EarlierBids, Read, Statement, on_day
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.order_tables import ORDER_TABLES, orders_of
from windbid.steps.record import Record

HOURS = "the market's clock"
STATEMENT_DAYS = 31


@dataclass(frozen=True)
class View:
    read: Read
    settings: Settings
    name: str
    day: date
    earlier_bids: EarlierBids = lambda *_: None
    statement: Statement | None = None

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
    def record(self) -> Record:
        return Record.read(self.on_day, self.settings)

    @cached_property
    def bids(self) -> pd.DataFrame:
        return self.record.binding("bids", self.on_day("bids"))

    @cached_property
    def overruled(self) -> pd.DataFrame:
        """The blocks in which a trader made the chosen strategy's order."""
        orders = self.record.orders
        orders = orders[(orders["strategy"] == self.chosen) & (orders["origin"] == "trader")]
        return orders.drop_duplicates(["product", "start_utc"])

    @cached_property
    def chosen(self) -> str | None:
        """The portfolio's own strategy, if it has bids for the day."""
        name = self.settings.chosen_strategy(self.name)
        return name if name in set(self.bids["strategy"]) else None

    @cached_property
    def chosen_bids(self) -> pd.DataFrame:
        return self.bids[self.bids["strategy"] == self.chosen]

    @cached_property
    def orders(self) -> pd.DataFrame:
        """The chosen strategy's orders for every market, with their reasons.

        The record goes before the ledger, and a day that a release made has only its tables.
        """
        ledger, parts = self.own_rows("ledger"), []
        for table, segments in ORDER_TABLES.items():
            for rows in (self.record.orders, ledger[ledger["kind"] == "order"], None):
                if rows is None:
                    rows = orders_of({table: self.own_rows(table)}, self.settings)
                rows = rows[(rows["strategy"] == self.chosen) & rows["segment"].isin(segments)]
                if len(rows):
                    break
            parts.append(rows)
        return order_reasons(pd.concat(parts, ignore_index=True), self.settings)

    @cached_property
    def last_settled(self) -> pd.DataFrame:
        """The settlements of the portfolio's own strategy on its last such day, up to this one."""
        mine = "portfolio = $1 AND strategy = $2 AND delivery_date"
        latest = f"{mine} = (SELECT max(delivery_date) FROM settlements WHERE {mine} <= $3)"
        strategy = self.settings.chosen_strategy(self.name)
        return self.read("settlements", latest, [self.name, strategy, self.day])

    @cached_property
    def asset_days(self) -> pd.DataFrame | str:
        """Each asset's money on the last settled days, or why there is none."""
        if self.statement is None or self.last_settled.empty:
            return "No day is settled yet."
        last = self.last_settled["delivery_date"].iloc[0].date()
        try:
            return self.statement(self.name, (last - timedelta(STATEMENT_DAYS - 1), last))
        except WindbidError as error:
            return f"{error}."

    def own_rows(self, table: str, days: int = 1) -> pd.DataFrame:
        """Those of the portfolio's own strategy, on so many days up to this one."""
        strategy = self.settings.chosen_strategy(self.name)
        if days == 1:
            rows = self.on_day(table)
            return rows[rows["strategy"] == strategy].reset_index(drop=True)
        where = "portfolio = ? AND strategy = ? AND delivery_date BETWEEN ? AND ?"
        first = self.day - timedelta(days - 1)
        return self.read(table, where, [self.name, strategy, first, self.day])

    def all_days(self, table: str, *columns: str) -> pd.DataFrame:
        return self.read(table, "portfolio = ?", [self.name], columns)

    def on_day(self, table: str) -> pd.DataFrame:
        return on_day(self.read, self.name, self.day, table)

    def hours(self, stamps: "pd.Series[Any] | pd.Index[Any]") -> Floats:
        """The middle of each period, counted from the day's start."""
        since = instants(pd.DatetimeIndex(stamps)) - self.rules.periods.start[0]
        return np.asarray(since / HOUR + self.rules.periods.hours[0] / 2)

    def clock(self, instant: int, pattern: str = "%H:%M") -> str:
        return datetime.fromtimestamp(instant / SECOND, ZoneInfo(self.rules.timezone)).strftime(
            pattern
        )

    def label_clock(self, axes: Axes) -> None:
        """For an axis of `hours`."""
        start = self.rules.cut(240).start
        axes.set_xticks((start - start[0]) / HOUR, [self.clock(each) for each in start])
        axes.set_xlim(0, self.rules.periods.hours.sum())
