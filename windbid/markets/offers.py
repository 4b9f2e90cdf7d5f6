"""Offers, and the block, minimum, step and cap rules that they obey."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from windbid.arrays import Columns, Floats, Ints, Mask
from windbid.days import describe_instant
from windbid.markets.model import DayRules
from windbid.markets.products import Product

TOLERANCE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Reasons:
    """Why an offer is what it is, by block. The names are those of the columns of `ledger`."""

    secure_mw: Floats
    opportunity_cost: Floats
    clearing_chance: Floats
    binding_limit: NDArray[np.object_]
    origin: NDArray[np.object_] | None = None
    note: NDArray[np.object_] | None = None
    planned_margin_cost: Floats | None = None

    def columns(self) -> Columns:
        return {name: each for name, each in vars(self).items() if each is not None}


@dataclass(frozen=True, eq=False)
class Offer:
    """What a strategy offers of one product, block by block."""

    product: str
    quantity_mw: Floats
    """Below zero, energy that storage buys."""
    price: Floats | None = None
    """The least that a sale takes, or the most that a purchase pays. None, or NaN, trades at any price."""
    planned_revenue: Floats | None = None
    """On the energy offer: what the strategy expects all its offers to earn in each block."""
    planned_range: tuple[Floats, Floats] | None = None
    """The same on a day at the 10 % and at the 90 % quantile of revenue."""
    why: Reasons | None = None
    storage_mw: Floats | None = None
    """On the energy offer: storage's part of all its steps."""

    def prices(self) -> Floats:
        return np.full(len(self.quantity_mw), np.nan) if self.price is None else self.price

    def details(self) -> Columns:
        """Its plan and its reasons, as columns of `ledger`."""
        low, high = self.planned_range or (None, None)
        plan = {"planned_revenue": self.planned_revenue, "planned_low": low, "planned_high": high}
        stated = plan | {"storage_mw": self.storage_mw} | (self.why.columns() if self.why else {})
        return {
            name: each if each.dtype == object else each.round(4) + 0.0
            for name, each in stated.items()
            if each is not None
        }

    def is_taken(self, highest_price: Floats) -> Mask:
        """Whether each block's step is taken where the auction clears at this."""
        side = np.where(self.quantity_mw < 0, -1, 1)
        return ~(side * (self.prices() - highest_price) > 1e-9)


def offered_mw(offers: Iterable[Offer], rules: DayRules, product: str) -> Floats:
    """All of a product's steps added up, by block."""
    steps = (offer.quantity_mw for offer in offers if offer.product == product)
    return sum(steps, np.zeros(len(rules.blocks(product))))


def limit_mw(product: Product, capacity_mw: float) -> float:
    """The most that a portfolio of this capacity may bid."""
    return min(capacity_mw / product.width, np.inf if product.max_mw is None else product.max_mw)


def round_down_mw(wanted_mw: Floats, product: Product, capacity_mw: float) -> Floats:
    """The largest legal bid that is no more than what is wanted."""
    capped = np.minimum(np.maximum(wanted_mw, 0), limit_mw(product, capacity_mw))
    stepped = (np.floor((capped + TOLERANCE_MW) / product.step_mw) * product.step_mw).round(6)
    return np.where(stepped >= product.min_mw - TOLERANCE_MW, stepped, 0.0)


def round_nearest_mw(wanted_mw: Floats, product: Product, capacity_mw: float) -> Floats:
    """The legal bid nearest to what is wanted."""
    below = round_down_mw(wanted_mw, product, capacity_mw)
    above = round_up_mw(wanted_mw, product, capacity_mw)
    return np.where(above - wanted_mw < wanted_mw - below, above, below)


def round_up_mw(wanted_mw: Floats, product: Product, capacity_mw: float) -> Floats:
    """The smallest legal bid above zero that covers what is wanted, or else the largest."""
    steps = np.ceil((np.maximum(wanted_mw, product.min_mw) - TOLERANCE_MW) / product.step_mw)
    return round_down_mw(steps * product.step_mw, product, capacity_mw)


def legal_quantities_mw(product: Product, capacity_mw: float) -> Floats:
    """Every quantity that may be bid, from zero up."""
    first = max(math.ceil((product.min_mw - TOLERANCE_MW) / product.step_mw), 1)
    last = math.floor((limit_mw(product, capacity_mw) + TOLERANCE_MW) / product.step_mw)
    steps = np.arange(first - 1, max(last + 1, first))
    steps[0] = 0
    return np.asarray(steps * product.step_mw, float).round(6)


def legal_price(price: Floats, product: Product) -> Floats:
    """The lowest price on the product's tick that is no less than this, within its limits. NaN stays."""
    floor, cap = product.price_limits
    ticks = np.ceil(np.round(price / product.price_tick, 6)) * product.price_tick
    legal = np.clip(ticks, floor, cap).round(6) + 0.0
    return np.where(np.isneginf(legal), np.nan, legal)


def with_legal_prices(offers: list[Offer], product: Product) -> list[Offer]:
    """One product's offers on its tick and within its limits. Steps that then ask the same become one."""
    merged: list[Offer] = []
    for offer in offers:
        price, quantity_mw = legal_price(offer.prices(), product), offer.quantity_mw
        for n, earlier in enumerate(merged):
            is_same = (earlier.prices() == price) | (np.isnan(earlier.prices()) & np.isnan(price))
            is_same &= (earlier.quantity_mw != 0) | (n == 0)
            if (is_same & (quantity_mw != 0)).any():
                merged[n] = replace(
                    earlier, quantity_mw=(earlier.quantity_mw + quantity_mw * is_same).round(6)
                )
                quantity_mw = quantity_mw * ~is_same
        merged.append(
            replace(offer, quantity_mw=quantity_mw, price=None if offer.price is None else price)
        )
    return merged


def block_minimum(values: Floats, rules: DayRules, product: str) -> Floats:
    """The lowest of the periods' values in each of the product's blocks."""
    first, count = rules.block_runs(product)
    if values.ndim > 1 and (count == 4).all():
        return reduce(np.minimum, (values[..., n::4] for n in range(4)))
    return np.minimum.reduceat(values, first, axis=-1)


def block_mean(values: Floats, rules: DayRules, product: str) -> Floats:
    """The mean of the periods' values in each of the product's blocks."""
    first, count = rules.block_runs(product)
    if len(first) == values.shape[-1]:
        return values / 1
    if values.ndim > 1 and (count == 4).all():  # quicker than `reduceat`, and in its order
        return (values[..., ::4] + (values[..., 1::4] + values[..., 2::4] + values[..., 3::4])) / 4
    return np.add.reduceat(values, first, axis=-1) / count


def known_block_mean(values: Floats, rules: DayRules, product: str) -> Floats:
    """That of the periods that have a value; NaN if none has."""
    if not (is_unknown := np.isnan(values)).any():
        return block_mean(values, rules, product)
    known = block_mean(1.0 * ~is_unknown, rules, product)
    return block_mean(np.nan_to_num(values), rules, product) / np.where(known > 0, known, np.nan)


def covering_mw(needed_mw: Floats, rules: DayRules, capacity_mw: float) -> Floats:
    """By block, the smallest energy bid that has the power which is needed in each period."""
    by_block_mw = -block_minimum(-needed_mw, rules, rules.energy)
    legal_mw = round_up_mw(by_block_mw, rules.products[rules.energy], capacity_mw)
    return np.asarray(legal_mw * (by_block_mw > TOLERANCE_MW))


def tied_energy_mw(sold: Sequence[Offer], rules: DayRules) -> Floats:
    """By period, the energy that these reserves need to be sold, as they may only be a share of it."""
    needed_mw = np.zeros(len(rules.periods))
    for name, product in rules.reserves.items():
        if product.max_share_of_energy is not None:
            reserve_mw = offered_mw(sold, rules, name)[rules.block_of(name)]
            needed_mw = np.maximum(needed_mw, reserve_mw / product.max_share_of_energy)
    return needed_mw


def independent_stretches(rules: DayRules) -> Ints:
    """For each period, its part of the day; parts begin where every product starts a new block."""
    begins = np.all(
        [np.diff(rules.block_of(name), prepend=-1) > 0 for name in rules.products], axis=0
    )
    return np.asarray(np.cumsum(begins) - 1)


def within_share_of_energy(offers: list[Offer], rules: DayRules, capacity_mw: float) -> list[Offer]:
    """The offers, with each reserve that is tied to the energy bid cut down to its share."""
    by_period_mw = offered_mw(offers, rules, rules.energy)[rules.block_of(rules.energy)]

    left_mw = {
        name: block_minimum(product.max_share_of_energy * by_period_mw, rules, name)
        for name, product in rules.reserves.items()
        if product.max_share_of_energy is not None
    }

    def cut(offer: Offer) -> Offer:
        if (name := offer.product) not in left_mw:
            return offer
        quantity_mw = round_down_mw(
            np.minimum(offer.quantity_mw, left_mw[name]), rules.products[name], capacity_mw
        )
        left_mw[name] = left_mw[name] - quantity_mw
        return replace(offer, quantity_mw=quantity_mw)

    return [cut(offer) for offer in offers]


def _energy_share_mw(bids: Columns, rules: DayRules, name: str) -> Floats:
    """The most that the energy bids allow of a reserve in each of its blocks."""
    share, blocks = rules.products[name].max_share_of_energy, rules.blocks(rules.energy)
    if share is None:
        return np.full(len(rules.blocks(name)), np.inf)
    energy = bids["product"] == rules.energy
    block = np.clip(blocks.index_of(bids["start_utc"][energy]), 0, None)
    energy_mw = np.bincount(block, bids["quantity_mw"][energy], len(blocks))
    return block_minimum(share * energy_mw[rules.block_of(rules.energy)], rules, name)


def broken_by_offers(
    offers: Sequence[Offer], rules: DayRules, capacity_mw: float, products: Collection[str]
) -> str | None:
    """The first rule that the offers of these products break, beside the others, in words."""
    if not offers:
        return None
    blocks = [rules.blocks(each.product) for each in offers]
    bids = {
        "product": np.repeat([each.product for each in offers], list(map(len, blocks))),
        "start_utc": np.concatenate([each.start for each in blocks]),
        "end_utc": np.concatenate([each.end for each in blocks]),
        "quantity_mw": np.concatenate([each.quantity_mw for each in offers]),
        "price": np.concatenate([each.prices() for each in offers]),
    }
    return broken_rule(bids, rules, capacity_mw, products)


def broken_rule(
    bids: Columns, rules: DayRules, capacity_mw: float, products: Collection[str] | None = None
) -> str | None:
    """The first rule that one strategy's bids for one day break, in words."""
    for name in np.unique(bids["product"]) if products is None else sorted(products):
        if name not in rules.products:
            return f"{name} is not traded on this day"
        product, blocks = rules.products[name], rules.blocks(name)
        mine = bids["product"] == name
        start, end, quantity = (bids[key][mine] for key in ("start_utc", "end_utc", "quantity_mw"))
        block = np.clip(blocks.index_of(start), 0, None)
        size = np.abs(quantity) if name == rules.energy else quantity
        total = np.bincount(block, size, len(blocks))[block]
        steps, price, (floor, cap) = (
            quantity / product.step_mw,
            bids["price"][mine],
            product.price_limits,
        )
        limit = limit_mw(product, capacity_mw)
        faults = {
            "does not span one whole block": (start != blocks.start[block])
            | (end != blocks.end[block]),
            "is negative or not a number": ~(size >= 0),
            f"is not a multiple of {product.step_mw:g} MW": np.abs(steps - np.round(steps)) > 1e-4,
            f"is under the minimum of {product.min_mw:g} MW": (size > 0)
            & (size < product.min_mw - TOLERANCE_MW),
            f"is over the cap of {limit:g} MW": total > limit + TOLERANCE_MW,
            f"asks a price outside {floor:g} to {cap:g}, or off the tick of {product.price_tick:g}": (
                np.abs(legal_price(price, product) - price) > 1e-6
            ),
            "is over its share of the energy bid": total
            > _energy_share_mw(bids, rules, name)[block] + TOLERANCE_MW,
        }
        for fault, rows in faults.items():
            if rows.any():
                at = describe_instant(start[rows][0], "%H:%M %Z")
                return f"the {name} bid of {quantity[rows][0]:g} MW at {at} {fault}"
    return None
