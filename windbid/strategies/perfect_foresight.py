"""The most that any legal bids could have earned, given what happened."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations as combinations_of
from itertools import islice, pairwise

import numpy as np

from windbid.arrays import Floats, runs
from windbid.markets.activation import Regulating
from windbid.markets.model import DayRules
from windbid.markets.offers import (
    Offer,
    block_mean,
    independent_stretches,
    legal_price,
    legal_quantities_mw,
    round_down_mw,
    round_up_mw,
)
from windbid.settlement.reserves import Reserve, deliver
from windbid.settlement.revenue import Outturn, energy_value
from windbid.strategies.base import Auction, Hindsight, HindsightStrategy
from windbid.strategies.foresight_milp import CURTAILED, Stretch, solve_stretch

MOST_COMBINATIONS = 20_000
"""Up to this many combinations of reserve bids, trying them all is quicker than a solver."""


class PerfectForesight(HindsightStrategy):
    """The optimum under the same bid rules and settlement, with production and prices known."""

    def bid(self, day: Hindsight) -> list[Offer]:
        rules, capacity_mw = day.rules, day.capacity_mw
        best = [
            _best_plan(each)
            for each in stretches(rules, capacity_mw, day.outturn, day.auctions(), day.regulating())
        ]
        energy = rules.products[rules.energy]
        offers = [Offer(rules.energy, np.concatenate([plan[rules.energy] for plan, _ in best]))]
        for name, product in rules.reserves.items():
            quantity_mw = np.concatenate([plan[name] for plan, _ in best])
            price = np.concatenate([part.auctions[name].price for _, part in best])
            offers.append(
                Offer(
                    name,
                    quantity_mw,
                    block_mean(price, rules, name).round(6)
                    if product.pricing == "as_bid"
                    else None,
                )
            )
        # It curtails as any strategy does: by an energy bid that the market refuses.
        stops = np.concatenate([plan[CURTAILED] for plan, _ in best])
        smallest_mw = round_up_mw(stops * energy.step_mw, energy, capacity_mw)
        too_dear = legal_price(
            block_mean(day.outturn.day_ahead_price, rules, rules.energy) + 1, energy
        )
        return [*offers, Offer(rules.energy, stops * smallest_mw, too_dear)]


def _best_plan(stretch: Stretch) -> tuple[dict[str, Floats], Stretch]:
    """The bids by block, and the stretch with the prices that they ask."""
    rules = stretch.rules
    combinations = math.prod(
        len(each) for name in rules.reserves for each in _choices_mw(stretch, name)
    )
    # Trying all takes the best energy bid to follow from the reserves, and not the reverse.
    tied = (
        bool(rules.balancing)
        or rules.serving == "cheapest"
        or any(p.max_share_of_energy for p in rules.reserves.values())
    )
    search = try_all if combinations <= MOST_COMBINATIONS and not tied else solve_stretch
    plans = [(*search(each), each) for each in _ways_to_ask(stretch)]
    plan, _, asking = max(plans, key=lambda each: each[1])
    return plan, asking


def _ways_to_ask(stretch: Stretch) -> Iterator[Stretch]:
    """Paid as bid, the marginal price is best. But upward reserve may be sold only to spill power at a
    loss, and then asking nothing avoids a penalty that is a multiple of the price.
    """
    spilling = [
        name
        for name, product in stretch.rules.reserves.items()
        if product.pricing == "as_bid"
        and product.holds_back
        and "capacity_price" in (product.penalty_basis, product.penalty_at_least)
        and stretch.spilling_may_pay
    ]
    for count in range(len(spilling) + 1):
        for names in combinations_of(spilling, count):
            for_nothing = {
                name: replace(
                    each,
                    price=np.minimum(
                        each.price, max(stretch.rules.products[name].price_limits[0], 0)
                    ),
                )
                for name, each in stretch.auctions.items()
                if name in names
            }
            yield replace(stretch, auctions={**stretch.auctions, **for_nothing})


def stretches(
    rules: DayRules,
    capacity_mw: float,
    outturn: Outturn,
    auctions: Mapping[str, Auction],
    regulating: Mapping[str, Regulating] | None = None,
) -> Iterator[Stretch]:
    """The day cut wherever every product starts a new block, so that the parts are independent."""
    cuts, _ = runs(independent_stretches(rules))
    for first, stop in pairwise([*cuts, len(rules.periods)]):
        blocks = {name: rules.block_of(name)[first:stop] for name in rules.products}
        yield Stretch(
            rules,
            capacity_mw,
            outturn.take(slice(first, stop)),
            {
                name: Auction(
                    each.price[first:stop], each.depth_mw[blocks[name][0] : blocks[name][-1] + 1]
                )
                for name, each in auctions.items()
            },
            {name: block - block[0] for name, block in blocks.items()},
            {
                name: Regulating(each.price[first:stop], each.depth_mw[first:stop])
                for name, each in (regulating or {}).items()
            },
        )


def _choices_mw(stretch: Stretch, name: str) -> list[Floats]:
    """For each block, the legal bids up to the first that fills the market's depth."""
    legal_mw = legal_quantities_mw(stretch.rules.products[name], stretch.capacity_mw)
    return [
        legal_mw[: np.searchsorted(legal_mw, depth) + 1]
        for depth in stretch.auctions[name].depth_mw
    ]


def try_all(stretch: Stretch) -> tuple[dict[str, Floats], float]:
    """Settle every combination of reserve bids with its best energy bids. The richest, and its revenue."""
    rules = stretch.rules
    # An axis for each block's bid. Downward reserve leaves output alone, so that keeps fewer.
    choices = [each for name in rules.reserves for each in _choices_mw(stretch, name)]
    grids = iter(np.meshgrid(*choices, indexing="ij", sparse=True))
    bids_mw, reserves = {}, []
    for name, product in rules.reserves.items():
        bids_mw[name] = np.stack(
            np.broadcast_arrays(*islice(grids, stretch.block_count(name))), axis=-1
        )
        awarded_mw = np.minimum(bids_mw[name], stretch.auctions[name].depth_mw)[
            ..., stretch.block_of[name]
        ]
        reserves.append(Reserve(product, awarded_mw, stretch.auctions[name].price))
    delivery = deliver(reserves, stretch.outturn)
    energy_mw, income = _best_energy(delivery.output_mw, stretch)
    stops = np.zeros_like(energy_mw)
    if stretch.curtailing_may_pay:
        down_mw = sum(each.awarded_mw for each in reserves if each.product.direction != "up")
        stopped = energy_value(
            np.zeros(1), np.minimum(delivery.output_mw, down_mw), stretch.outturn
        )
        stopped = np.add.reduceat(stopped, runs(stretch.block_of[rules.energy])[0], axis=-1)
        stops = 1.0 * (stopped > income + 1e-8)
        energy_mw, income = energy_mw * (1 - stops), np.maximum(income, stopped)
    bids_mw |= {rules.energy: energy_mw, CURTAILED: stops}
    total = np.round(delivery.net.sum(axis=-1) + income.sum(axis=-1), 8)
    best = np.unravel_index(np.argmax(total), total.shape)  # of equals, the first has least reserve
    plan = {
        name: np.broadcast_to(each, (*total.shape, each.shape[-1]))[best]
        for name, each in bids_mw.items()
    }
    return plan, float(total[best])


def _best_energy(output_mw: Floats, stretch: Stretch) -> tuple[Floats, Floats]:
    """For outputs with periods on the last axis, each block's best energy bid and its income.

    Between the periods' outputs, income is a line or a parabola in the bid. So the best legal bid
    is next to one of those outputs, a limit, or the top of a parabola.
    """
    product, capacity_mw = stretch.rules.products[stretch.rules.energy], stretch.capacity_mw
    bids, incomes = [], []
    for first, length in zip(*runs(stretch.block_of[stretch.rules.energy]), strict=True):
        output = output_mw[..., first : first + length].reshape(-1, length)
        outturn = stretch.outturn.take(slice(first, first + length))
        kinks = np.c_[output, np.zeros(len(output)), np.full(len(output), capacity_mw)]
        if outturn.price_impact:
            kinks = np.c_[kinks, _tops_mw(output, kinks, outturn)]
        options = np.c_[
            round_down_mw(kinks, product, capacity_mw), round_up_mw(kinks, product, capacity_mw)
        ]
        earned = energy_value(options[..., None], output[:, None], outturn).sum(axis=2)
        rows, choice = np.arange(len(output)), np.argmax(np.round(earned, 8), axis=1)
        bids.append(options[rows, choice])
        incomes.append(earned[rows, choice])
    shape = *output_mw.shape[:-1], -1
    return np.stack(bids, axis=1).reshape(shape), np.stack(incomes, axis=1).reshape(shape)


def _tops_mw(output_mw: Floats, edges_mw: Floats, outturn: Outturn) -> Floats:
    """For the piece above each edge, the bid at which a further MW adds nothing."""
    contract, hours = outturn.contract, outturn.hours
    is_short = output_mw[:, None] <= edges_mw[..., None]
    given_up = np.where(
        is_short,
        outturn.deficit_price + contract.imbalance_fee,
        outturn.surplus_price - contract.imbalance_fee,
    )
    spread = (outturn.day_ahead_price - contract.trading_fee - given_up) @ hours
    if not hours.any():
        return edges_mw
    return np.asarray(
        (spread / (2 * outturn.price_impact) + (output_mw @ hours**2)[:, None]) / (hours**2).sum()
    )
