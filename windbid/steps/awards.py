"""The `awards` table: what the market took."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Columns, select
from windbid.errors import DayError
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules, require_periods
from windbid.markets.offers import Offer, block_mean, broken_rule, offered_mw, offers_in
from windbid.settings.home import Settings
from windbid.steps.bid_record import recorded_offers
from windbid.steps.market_prices import PriceBook
from windbid.steps.rows import DailyRows, DayGroups, awaited


def clear_bids(
    bids: pd.DataFrame,
    bid_record: pd.DataFrame,
    prices: PriceBook,
    settings: Settings,
    days: Sequence[date],
    today: date,
) -> DailyRows:
    """Clear every strategy's bids against the published prices, which they do not move.

    Bids in the record go first. They obeyed the limits of their time, so today's do not apply.
    """
    recorded, offered = DayGroups("bid_record", bid_record), DayGroups("bids", bids)
    result = DailyRows()
    for name, portfolio, rules in settings.traded_days(days):
        for strategy in portfolio.strategies:
            with result.attempt(name, rules.day, strategy) as rows, awaited(rules.day, today):
                if mine := recorded.get(name, rules.day, strategy):
                    offers = recorded_offers(mine, rules)
                else:
                    mine = offered.require(name, rules.day, strategy)
                    if fault := broken_rule(mine, rules, portfolio.capacity_mw):
                        raise DayError(f"{fault}; materialise bids again")
                    offers = offers_in(mine, rules)
                for product in rules.products:
                    if steps := [offer for offer in offers if offer.product == product]:
                        rows.append(
                            award_rows(steps, prices.award(portfolio.market, steps, rules), rules)
                        )
    return result


def award_rows(steps: list[Offer], award: Award, rules: DayRules) -> dict[str, Any]:
    product = steps[0].product
    block = rules.block_of(product)
    # A step of 0 MW counts too: refusing its price is what tells the farm to stop.
    highest = block_mean(award.price, rules, product)
    refused = np.any([~step.is_taken(highest) for step in steps], axis=0)
    total_mw = offered_mw(steps, rules, product).round(6)[block]
    return {
        "product": product,
        "start_utc": rules.periods.start,
        "end_utc": rules.periods.end,
        "offered_mw": total_mw,
        "awarded_mw": award.mw,
        "refused_all": (award.mw == 0) & ((total_mw > 0) | refused[block]),
        "price": award.price,
        "market_volume_mw": award.volume_mw,
        "currency": rules.currency,
    }


def awarded(awards: Columns, rules: DayRules) -> dict[str, Award]:
    """One strategy's stored awards for a day, by product."""
    found = {}
    for product in np.unique(awards["product"]):
        if product not in rules.products:
            raise DayError(f"{product} is no longer traded on this day; materialise bids again")
        rows = select(awards, awards["product"] == product)
        require_periods(rows["start_utc"], rules, "awards")
        found[product] = Award(rows["awarded_mw"], rows["price"], rows["market_volume_mw"])
    return found
