"""The loop and settlement, run in memory on the stored forecasts."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from resources.lake.inputs import Inputs
from resources.lake.record import read_record
from windbid.days import now
from windbid.markets.day_product import DAY_BEFORE
from windbid.problems import Problem
from windbid.scenarios.spread import SPREAD_DAYS
from windbid.steps.derived_tables import Ledgers, show_awards
from windbid.steps.ledger import trade, trade_unstored
from windbid.steps.market_prices import PriceBook
from windbid.steps.overrides import override_gains
from windbid.steps.real_results import RealResults
from windbid.steps.record import WHOSE, among
from windbid.steps.rows import DailyRows, DayGroups
from windbid.steps.scenarios import make_scenarios
from windbid.steps.setpoints import schedule_setpoints
from windbid.steps.settlements import settle
from windbid.steps.trading_days import Exchanges, PortfolioDay
from windbid.trading.loop import Closed


class Backtest:
    """Some days and strategies. No record, real award or override counts, and nothing is stored."""

    def __init__(self, inputs: Inputs, prices: PriceBook | None = None) -> None:
        """Backtests of the same days and market may share their `prices`."""
        self._inputs, settings = inputs, inputs.settings
        self.prices = prices or inputs.prices(SPREAD_DAYS)
        real = RealResults(pd.DataFrame(), settings)
        self._exchanges = Exchanges(self.prices, real, settings, now())
        self.problems: list[Problem] = []
        """Why any day so far has no rows."""

    def _stored(self, table: str, made: DailyRows) -> pd.DataFrame:
        self.problems += made.problems
        return made.as_stored(table)

    def _days(self) -> Iterator[PortfolioDay]:
        inputs = self._inputs
        made = make_scenarios(inputs.sampler(inputs.forecasts), inputs.settings, inputs.days)
        return inputs.trading_days(self._exchanges, self._stored("scenarios", made))

    def trade(self) -> pd.DataFrame:
        """The ledger."""
        return self._stored("ledger", trade(self._days(), self._exchanges))

    def trade_and_settle(self, *, with_ranges: bool = True) -> pd.DataFrame:
        """The settlements, without making the table `ledger`."""
        ledgers, problems = trade_unstored(self._days(), self._exchanges)
        self.problems += problems
        return self._settled(ledgers, with_ranges=with_ranges)

    def trade_after(self, bids: pd.DataFrame) -> pd.DataFrame:
        """The ledger, given the day-before orders."""
        orders, made = DayGroups("order_record", bids), DailyRows()
        for day in self._inputs.trading_days(self._exchanges):
            for label in self._inputs.settings.portfolios[day.name].strategies:
                with made.attempt(day.name, day.rules.day, label) as rows:
                    mine = orders.require(day.name, day.rules.day, label)
                    exchange, sent = self._exchanges.open(day.name, label, day.rules, mine)
                    closed = Closed(sent).with_all(sent.rules.products)
                    rows += day.trade(label, exchange, closed).ledger.rows()
        return self._stored("ledger", made)

    def settle(self, ledger: pd.DataFrame, *, with_ranges: bool = True) -> pd.DataFrame:
        settings, days = self._inputs.settings, self._inputs.days
        self._stored("awards", show_awards(ledger, self.prices, settings, days, now()))
        return self._settled(Ledgers(ledger, now()), with_ranges=with_ranges)

    def _settled(self, ledgers: Ledgers, *, with_ranges: bool) -> pd.DataFrame:
        inputs, prices = self._inputs, self.prices
        settings, days, today = inputs.settings, inputs.days, inputs.today
        made = schedule_setpoints(ledgers, inputs.regulator, settings, days, today)
        made = settle(
            ledgers,
            self._stored("setpoints", made),
            inputs.actuals(prices),
            lambda: inputs.sampler(inputs.forecasts),
            settings,
            days,
            today,
            with_ranges=with_ranges,
        )
        return self._stored("settlements", made)


def override_results(inputs: Inputs) -> DailyRows:
    """Each overruled day of the record, settled as it was bid and as its strategy would have bid it."""
    result, orders = DailyRows(), read_record(inputs.lake, inputs.settings, inputs.days).standing
    orders = orders[orders["segment"].isin(DAY_BEFORE)]
    sent = orders[~orders["is_overruled"]]
    for (name, label), own in orders[orders["is_overruled"]].groupby(["portfolio", "strategy"]):
        settings = inputs.settings.with_only({(str(name), str(label))})
        unmetered = settings.portfolios[str(name)].model_copy(update={"follows_from": None})
        settings = settings.model_copy(update={"portfolios": {name: unmetered}})
        days = sorted(set(own["delivery_date"].dt.date))
        backtest = Backtest(replace(inputs, settings=settings, days=days))
        overruled = sent[among(sent, own, WHOSE)]
        # At the gates that closed before the first override, what was sent is the strategy's own.
        unchanged = pd.concat([own, overruled[~among(overruled, own, [*WHOSE, "product"])]])
        sides = (backtest.settle(backtest.trade_after(bids)) for bids in (overruled, unchanged))
        result.parts += override_gains(*sides)
    return result
