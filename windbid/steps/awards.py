"""The `awards` table: what the market took."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from windbid.arrays import Columns, Floats, select
from windbid.errors import DayError
from windbid.markets.clearing import clear_product
from windbid.markets.model import DayRules, require_periods
from windbid.markets.offers import broken_rule
from windbid.settings.home import Settings
from windbid.steps.market_prices import PriceBook
from windbid.steps.rows import DailyRows, DayGroups, awaited


def clear_bids(
    bids: pd.DataFrame,
    market_prices: pd.DataFrame,
    settings: Settings,
    days: Sequence[date],
    today: date,
    record: pd.DataFrame | None = None,
) -> DailyRows:
    """Clear every strategy's bids against the published prices, which they do not move.

    Bids in the `record` go first. They obeyed the limits of their time, so today's do not apply.
    """
    recorded = DayGroups("bid_record", pd.DataFrame() if record is None else record)
    offered, book = DayGroups("bids", bids), PriceBook(market_prices, settings.markets)
    result = DailyRows()
    for name, portfolio, rules in settings.traded_days(days):
        price_of = partial(book.on, portfolio.market, rules=rules)
        for strategy in portfolio.strategies:
            with result.attempt(name, rules.day, strategy) as rows, awaited(rules.day, today):
                if mine := recorded.get(name, rules.day, strategy):
                    _require_same_blocks(mine, rules)
                else:
                    mine = offered.require(name, rules.day, strategy)
                    if fault := broken_rule(mine, rules, portfolio.capacity_mw):
                        raise DayError(f"{fault}; materialise bids again")
                for product in np.unique(mine["product"]):
                    steps = select(mine, mine["product"] == product)
                    rows.append(clear_product(steps, product, rules, price_of))
    return result


def _require_same_blocks(record: Columns, rules: DayRules) -> None:
    for product, start, end in set(
        zip(record["product"], record["start_utc"], record["end_utc"], strict=True)
    ):
        blocks = rules.blocks(product) if product in rules.products else None
        if blocks is None or not ((blocks.start == start) & (blocks.end == end)).any():
            raise DayError(
                f"the record has {product} bids for blocks that the settings do not have on this day; "
                "date the change with valid_to or changes"
            )


def awarded(awards: Columns, rules: DayRules) -> dict[str, tuple[Floats, Floats]]:
    """For each product, the MW awarded and the price paid in each period."""
    found = {}
    for product in np.unique(awards["product"]):
        if product not in rules.products:
            raise DayError(f"{product} is no longer traded on this day; materialise bids again")
        rows = select(awards, awards["product"] == product)
        require_periods(rows["start_utc"], rules, "awards")
        found[product] = rows["awarded_mw"], rows["price"]
    return found
