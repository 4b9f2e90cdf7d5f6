"""Offers, and the block, minimum, step and cap rules that they obey."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windbid.arrays import Columns, Floats, Instants, Ints, Mask, sum_by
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
    if len(offers) == 1 and offers[0].price is None:
        return offers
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
    if not needed_mw.any():
        return np.zeros(len(rules.blocks(rules.energy)))
    by_block_mw = -block_minimum(-needed_mw, rules, rules.energy)
    legal_mw = round_up_mw(by_block_mw, rules.products[rules.energy], capacity_mw)
    return np.asarray(legal_mw * (by_block_mw > TOLERANCE_MW))


def tied_energy_mw(sold: Sequence[Offer], rules: DayRules) -> Floats:
    """By period, the energy that these reserves need to be sold, as they may only be a share of it."""
    needed_mw = np.zeros(len(rules.periods))
    for name, share in rules.tied_shares.items():
        reserve_mw = offered_mw(sold, rules, name)[rules.block_of(name)]
        needed_mw = np.maximum(needed_mw, reserve_mw / share)
    return needed_mw


def independent_stretches(rules: DayRules) -> Ints:
    """For each period, its part of the day; parts begin where every product starts a new block."""
    begins = np.all(
        [np.diff(rules.block_of(name), prepend=-1) > 0 for name in rules.products], axis=0
    )
    return np.asarray(np.cumsum(begins) - 1)


def within_share_of_energy(offers: list[Offer], rules: DayRules, capacity_mw: float) -> list[Offer]:
    """The offers, with each reserve that is tied to the energy bid cut down to its share."""
    if not rules.tied_shares:
        return offers
    by_period_mw = offered_mw(offers, rules, rules.energy)[rules.block_of(rules.energy)]
    left_mw = {
        name: block_minimum(share * by_period_mw, rules, name)
        for name, share in rules.tied_shares.items()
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


class _Bids(NamedTuple):
    """One product's, a row for each step in each block."""

    start: Instants
    block: Ints
    quantity_mw: Floats
    price: Floats


def broken_by_offers(
    offers: Sequence[Offer], rules: DayRules, capacity_mw: float, products: Collection[str]
) -> str | None:
    """The first rule that the offers of these products break, beside the others, in words."""
    energy_mw = offered_mw(offers, rules, rules.energy)
    for name in sorted({each.product for each in offers}.intersection(products)):
        steps, blocks = [each for each in offers if each.product == name], rules.blocks(name)
        block = np.arange(len(steps) * len(blocks)) % len(blocks)
        quantity_mw = np.concatenate([each.quantity_mw for each in steps])
        price = np.concatenate([each.prices() for each in steps])
        bids = _Bids(blocks.start[block], block, quantity_mw, price)
        if fault := _first_fault(name, bids, _faults(name, bids, energy_mw, rules, capacity_mw)):
            return fault
    return None


def broken_rule(bids: Columns, rules: DayRules, capacity_mw: float) -> str | None:
    """The first rule that one strategy's bids for one day break, in words."""

    def of(name: str) -> _Bids:
        mine = bids["product"] == name
        block = np.maximum(rules.blocks(name).index_of(start := bids["start_utc"][mine]), 0)
        return _Bids(start, block, bids["quantity_mw"][mine], bids["price"][mine])

    energy = of(rules.energy)
    energy_mw = sum_by(energy.block, energy.quantity_mw, len(rules.blocks(rules.energy)))
    for name in sorted(set(bids["product"])):
        if name not in rules.products:
            return f"{name} is not traded on this day"
        mine, blocks, end = of(name), rules.blocks(name), bids["end_utc"][bids["product"] == name]
        is_cut = (mine.start != blocks.start[mine.block]) | (end != blocks.end[mine.block])
        others = _faults(name, mine, energy_mw, rules, capacity_mw)
        if fault := _first_fault(name, mine, [("does not span one whole block", is_cut), *others]):
            return fault
    return None


def _first_fault(name: str, bids: _Bids, faults: Iterable[tuple[str, Mask]]) -> str | None:
    for fault, rows in faults:
        if rows.any():
            at = describe_instant(bids.start[rows][0], "%H:%M %Z")
            return f"the {name} bid of {bids.quantity_mw[rows][0]:g} MW at {at} {fault}"
    return None


def _faults(
    name: str, bids: _Bids, energy_mw: Floats, rules: DayRules, capacity_mw: float
) -> Iterator[tuple[str, Mask]]:
    """Each rule of a product, and the bids that break it. `energy_mw` is the energy bid, by block."""
    product, steps = rules.products[name], bids.quantity_mw / rules.products[name].step_mw
    size_mw = np.abs(bids.quantity_mw) if name == rules.energy else bids.quantity_mw
    yield "is negative or not a number", ~(size_mw >= 0)
    yield f"is not a multiple of {product.step_mw:g} MW", np.abs(steps - steps.round()) > 1e-4
    is_small = (size_mw > 0) & (size_mw < product.min_mw - TOLERANCE_MW)
    yield f"is under the minimum of {product.min_mw:g} MW", is_small
    total_mw, cap_mw = np.bincount(bids.block, size_mw)[bids.block], limit_mw(product, capacity_mw)
    yield f"is over the cap of {cap_mw:g} MW", total_mw > cap_mw + TOLERANCE_MW
    if not np.isnan(bids.price).all():
        floor, cap = product.price_limits
        yield (
            f"asks a price outside {floor:g} to {cap:g}, or off the tick of {product.price_tick:g}",
            np.abs(legal_price(bids.price, product) - bids.price) > 1e-6,
        )
    if (share := product.max_share_of_energy) is not None:
        most_mw = block_minimum(share * energy_mw[rules.block_of(rules.energy)], rules, name)
        yield "is over its share of the energy bid", total_mw > most_mw[bids.block] + TOLERANCE_MW
