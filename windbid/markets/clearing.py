"""Which offers a market takes, and what it pays for them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats
from windbid.markets.model import DayRules, Direction
from windbid.markets.offers import Offer, block_mean


@dataclass(frozen=True, eq=False)
class Award:
    """What the market took of one product, by period."""

    mw: Floats
    price: Floats
    """What is paid for it."""


def clear(offers: Sequence[Offer], rules: DayRules, price_of: Callable[[str], Floats]) -> Award:
    """The award for one product's offers.

    A step without a price is always taken, at the published price: under pay-as-bid that is the
    average accepted price. A priced step is taken if it asks no more than the block's clearing
    price, or under pay-as-bid its marginal price.
    """
    product = offers[0].product
    block, published = rules.block_of(product), price_of(rules.series(product))
    asked = np.array([offer.prices() for offer in offers])
    own_price = ~np.isnan(asked) & (rules.products[product].pricing == "as_bid")
    highest = price_of(f"{rules.series(product)}_marginal") if own_price.any() else published
    highest = block_mean(highest, rules, product)
    taken_mw = np.array([offer.quantity_mw * offer.is_taken(highest) for offer in offers])[:, block]
    awarded_mw = taken_mw.sum(axis=0).round(6)
    paid = (taken_mw * np.where(own_price[:, block], asked[:, block], published)).sum(axis=0)
    as_bid = (taken_mw * own_price[:, block]).any(axis=0)
    return Award(awarded_mw, np.divide(paid, awarded_mw, out=published.copy(), where=as_bid))


def total_mw(awards: Mapping[str, Award], rules: DayRules, *directions: Direction) -> Floats:
    """The awards of the products with these directions, added up."""
    parts = (
        award.mw for name, award in awards.items() if rules.products[name].direction in directions
    )
    return np.round(sum(parts, np.zeros(len(rules.periods))), 6)
