"""Which offers a market takes, and what it pays for them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from windbid.arrays import Columns, Floats
from windbid.markets.model import DayRules
from windbid.markets.offers import block_mean


def clear_product(
    bids: Columns, product: str, rules: DayRules, price_of: Callable[[str], Floats]
) -> dict[str, Any]:
    """One product's awards by period.

    A bid without a price is always taken, at the published price: under pay-as-bid that is the
    average accepted price. A priced bid is taken if it asks no more than the block's clearing
    price, or under pay-as-bid its marginal price.
    """
    published = price_of(rules.series(product))
    block = rules.blocks(product).index_of(bids["start_utc"])
    asked, priced = bids["price"], ~np.isnan(bids["price"])
    own_price = priced & (rules.products[product].pricing == "as_bid")
    highest = price_of(f"{rules.series(product)}_marginal") if own_price.any() else published
    taken = ~priced | (asked <= block_mean(highest, rules, product)[block] + 1e-9)

    def by_period(per_bid: Floats) -> Floats:
        totals = np.bincount(block, per_bid, len(rules.blocks(product)))
        return np.round(totals[rules.block_of(product)], 6)

    taken_mw = bids["quantity_mw"] * taken
    awarded_mw = by_period(taken_mw)
    paid = by_period(np.where(own_price, taken_mw * asked, 0)) + published * by_period(
        taken_mw * ~own_price
    )
    as_bid = by_period(taken_mw * own_price) > 0
    return {
        "product": product,
        "start_utc": rules.periods.start,
        "end_utc": rules.periods.end,
        "offered_mw": by_period(bids["quantity_mw"]),
        "awarded_mw": awarded_mw,
        "refused_all": (awarded_mw == 0) & (by_period(1.0 * ~taken) > 0),
        "price": np.divide(paid, awarded_mw, out=published.copy(), where=as_bid),
        "currency": rules.currency,
    }
