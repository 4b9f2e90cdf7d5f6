"""Which offers a market takes, and what it pays for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats, Instants, Mask
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, block_minimum, known_block_mean


@dataclass(frozen=True, eq=False)
class Award:
    """What the market took of one product, by period."""

    mw: Floats
    price: Floats
    """What is paid for it."""
    volume_mw: Floats | float = np.nan
    """What the market bought in all, where that is known."""


@dataclass(frozen=True, eq=False)
class RealAward:
    """What the market itself said of one product, by period, and NaN where it said nothing."""

    mw: Floats
    price: Floats
    signed_mw: Floats | float = np.nan
    """Of a trade of energy whose side was stated: below zero for a purchase."""
    known_at: Instants | int = 0
    is_traders: Mask | bool = False
    """Where a trader stated it, and not the market."""
    purchases: Award | None = None
    """In the periods that have sales too. There `mw` is what is left of both, and `price` the sales'."""

    def signed_as(self, ordered_mw: Floats) -> "RealAward":
        """With purchases below zero. A trade that was stated by its size alone is on the order's side."""
        as_ordered_mw = self.mw * np.where(ordered_mw < 0, -1, 1)
        return replace(
            self, mw=np.where(np.isnan(self.signed_mw), as_ordered_mw, self.signed_mw) + 0.0
        )

    def over(self, simulated: Award) -> Award:
        return Award(
            np.where(np.isnan(self.mw), simulated.mw, self.mw),
            np.where(np.isnan(self.price), simulated.price, self.price),
            simulated.volume_mw,
        )


def depth_mw(volume_mw: Floats, rules: DayRules, product: str) -> Floats:
    """The most that we can win in each block. Without a limit or a known volume, that is infinite."""
    share = rules.products[product].max_share_of_market
    if share is None:
        return np.full((*volume_mw.shape[:-1], len(rules.blocks(product))), np.inf)
    by_period_mw = np.where(np.isnan(volume_mw), np.inf, share * np.maximum(volume_mw, 0))
    return block_minimum(by_period_mw, rules, product).round(6)


def clear(
    offers: Sequence[Offer],
    rules: DayRules,
    price_of: Callable[[str], Floats],
    volume_mw: Floats | None = None,
) -> Award:
    """The award for one product's offers: the cheapest steps first, up to our share of the volume bought.

    A step is taken if it asks no more than the block's clearing price, or under pay-as-bid its
    marginal price. One without a price is always taken, at the published price. Nothing is taken in a
    period whose price is missing.
    """
    product = offers[0].product
    block, published = rules.block_of(product), price_of(rules.series(product))
    volume_mw = np.full(len(block), np.nan) if volume_mw is None else volume_mw
    asked = np.array([offer.prices() for offer in offers])
    own_price = ~np.isnan(asked) & (rules.products[product].pricing == "as_bid")
    highest = price_of(f"{rules.series(product)}_marginal") if own_price.any() else published
    is_priced = ~np.isnan(highest + published)
    highest = known_block_mean(highest, rules, product)
    taken_mw = np.array([offer.quantity_mw * offer.is_taken(highest) for offer in offers])
    taken_mw = (
        _cheapest_mw(taken_mw, asked, depth_mw(volume_mw, rules, product))[:, block] * is_priced
    )
    awarded_mw = taken_mw.sum(axis=0).round(6)
    if not own_price.any():
        return Award(awarded_mw, published.copy(), volume_mw)
    paid = (taken_mw * np.where(own_price[:, block], asked[:, block], published)).sum(axis=0)
    as_bid = (taken_mw * own_price[:, block]).any(axis=0) & (awarded_mw > 0)
    return Award(
        awarded_mw, np.divide(paid, awarded_mw, out=published.copy(), where=as_bid), volume_mw
    )


def _cheapest_mw(steps_mw: Floats, asked: Floats, most_mw: Floats) -> Floats:
    """By step and block, what is left of the steps if the cheapest are taken up to a total."""
    if len(steps_mw) == 1:
        return np.minimum(steps_mw, most_mw)
    by_price = np.where(np.isnan(asked), -np.inf, asked).argsort(axis=0, kind="stable")
    cells = by_price, np.arange(asked.shape[1])
    within_mw = np.minimum(steps_mw[cells].cumsum(axis=0), most_mw)
    within_mw[1:] = within_mw[1:] - within_mw[:-1]
    taken_mw = np.empty_like(within_mw)
    taken_mw[cells] = within_mw
    return np.asarray(taken_mw)
