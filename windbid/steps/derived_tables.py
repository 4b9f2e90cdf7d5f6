"""`bids`, `late_bids` and `awards`, which show parts of the ledger, and the ledger read back for each day."""

from collections.abc import Mapping, Sequence
from datetime import date

import pandas as pd

from windbid.days import day_at
from windbid.errors import UpstreamError
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.steps.market_prices import PriceBook
from windbid.steps.order_tables import as_awards, as_table
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.tables.frames import no_rows
from windbid.tables.registry import TABLES
from windbid.trading.ledger import BINDING, Ledger

POSITION_COLUMNS = (
    *("portfolio", "strategy", "delivery_date", "kind", "product", "start_utc", "end_utc", "step"),
    *("mw", "price", "origin", "order_id", *BINDING),
)
"""All that `Ledgers` needs of the table."""
AWARD_COLUMNS = tuple(
    name
    for name in TABLES["ledger"].columns
    if name in (*POSITION_COLUMNS, "segment", *TABLES["awards"].columns)
)
"""All that `show_awards` needs of it."""


class Ledgers:
    """The `ledger` table, ready to be asked for one strategy's day."""

    def __init__(self, ledger: pd.DataFrame, now: int) -> None:
        self._rows, self.now = DayGroups("ledger", ledger[list(POSITION_COLUMNS)]), now

    def of(self, name: str, label: str, rules: DayRules) -> Ledger:
        rows = self._rows.require(name, rules.day, label)
        return Ledger.of_rows(rows, rules, "materialise the ledger again")

    def cleared(self, name: str, label: str, rules: DayRules) -> Ledger:
        """The day, once its day-before results are all there. `awards` says why any is not."""
        if (ledger := self.of(name, label, rules)).awaited(self.now):
            raise UpstreamError("awards has no rows; materialise it first")
        return ledger


class UnstoredLedgers(Ledgers):
    """Ledgers straight from the loop, by portfolio, day and strategy."""

    def __init__(self, made: Mapping[tuple[str, date, str], Ledger], now: int) -> None:
        super().__init__(no_rows("ledger"), now)
        self._made = made

    def of(self, name: str, label: str, rules: DayRules) -> Ledger:
        made = self._made.get((name, rules.day, label))
        return made.as_stored(rules) if made else super().of(name, label, rules)


def show_orders(
    table: str,
    orders: pd.DataFrame,
    settings: Settings,
    days: Sequence[date],
    *,
    keeps: bool = False,
) -> DailyRows:
    """The rows of `bids` or `late_bids`. If it `keeps` them, the real strategies' stay as they are."""
    shown, result = (
        DayGroups("ledger", as_table(table, orders)[list(TABLES[table].columns)]),
        DailyRows(),
    )
    for name, portfolio, rules in settings.portfolio_days(days):
        for label in portfolio.strategies:
            if keeps and label in settings.real_strategies(name):
                result.problems.append(Problem(name, label, rules.day, "kept", "bids left as made"))
            elif table == "bids" or shown.get(name, rules.day, label):
                with result.attempt(name, rules.day, label) as rows:
                    rows.append(shown.require(name, rules.day, label))
    return result


def show_awards(
    ledger: pd.DataFrame, prices: PriceBook, settings: Settings, days: Sequence[date], now: int
) -> DailyRows:
    """The day-before fills of each day that has them all. For any other, the prices say what is missing."""
    ledgers, result = Ledgers(ledger, now), DailyRows()
    fills = DayGroups("ledger", as_awards(ledger[(ledger["kind"] == "fill")]))
    for name, portfolio, rules in settings.traded_days(days):
        for label in portfolio.strategies:
            with result.attempt(name, rules.day, label) as rows:
                require_results(ledgers.of(name, label, rules), prices, portfolio.market, now)
                rows.append(fills.require(name, rules.day, label))
    return result


def require_results(ledger: Ledger, prices: PriceBook, market: str, now: int) -> None:
    """If a day-before result has not come, the error names the price that is missing."""
    rules = ledger.rules
    for product in ledger.awaited(now):
        nothing = Offer(product, 0.0 * rules.blocks(product).hours)
        with awaited(rules.day, day_at(now)):
            prices.award(market, ledger.offers(product) or [nothing], rules)
        raise UpstreamError("the ledger is older than the prices; materialise it again")
