"""The hindsight optimum by settling every combination of reserve bids, each with its best energy bids."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import islice

import numpy as np

from windbid.arrays import Floats, runs
from windbid.markets.offers import TOLERANCE_MW, round_down_mw, round_up_mw
from windbid.settlement.reserves import Reserve, deliver
from windbid.settlement.revenue import Outturn, energy_value
from windbid.strategies.foresight_stretch import CURTAILED, Stretch

MOST_COMBINATIONS = 20_000
"""Up to this many combinations of reserve bids, trying them all is quicker than a solver."""


def can_try_all(stretch: Stretch) -> bool:
    """The best energy bid must follow from the reserves, and not the reverse."""
    rules = stretch.rules
    is_tied = (
        rules.serving == "cheapest"
        or any(each.max_share_of_energy for each in rules.reserves.values())
        or bool(stretch.outturn.price_impact and rules.balancing)
    )
    count = math.prod(len(each) for name in rules.reserves for each in stretch.choices_mw(name))
    return count <= MOST_COMBINATIONS and not is_tied


def try_all(stretch: Stretch) -> tuple[dict[str, Floats], float]:
    """The best bid for each product and block, and their revenue."""
    rules = stretch.rules
    # An axis for each block's bid. Downward reserve leaves output alone, so that keeps fewer.
    choices = [each for name in rules.reserves for each in stretch.choices_mw(name)]
    grids = iter(np.meshgrid(*choices, indexing="ij", sparse=True))
    bids_mw, reserves = {}, {}
    for name, product in rules.reserves.items():
        axes = islice(grids, stretch.block_count(name))
        bids_mw[name] = np.stack(np.broadcast_arrays(*axes), axis=-1)
        awarded_mw = np.minimum(bids_mw[name], stretch.auctions[name].depth_mw)
        price = stretch.auctions[name].price
        reserves[name] = Reserve(product, awarded_mw[..., stretch.block_of[name]], price)
    delivery = deliver(list(reserves.values()), stretch.outturn)
    served, nothing = dict(zip(reserves, delivery.served, strict=True)), 0 * stretch.outturn.hours
    calls = stretch.calls.items()
    missed_mw = sum((each.net_share * served[name].shortfall_mw for name, each in calls), nothing)
    call_gain = sum((stretch.call_gain(n) * reserves[n].awarded_mw for n in stretch.calls), nothing)
    blocks = [
        _best_in(
            _Block.of(stretch, slice(first, first + length), reserves, missed_mw),
            delivery.output_mw,
        )
        for first, length in zip(*runs(stretch.block_of[rules.energy]), strict=True)
    ]
    energy_mw, stops, income = (
        np.stack(np.broadcast_arrays(*each), axis=-1) for each in zip(*blocks, strict=True)
    )
    bids_mw |= {rules.energy: energy_mw, CURTAILED: stops}
    reserve_income = delivery.net + call_gain * stretch.outturn.hours
    total = np.round(reserve_income.sum(axis=-1) + income.sum(axis=-1), 8)
    best = np.unravel_index(np.argmax(total), total.shape)  # of equals, the first has least reserve
    plan = {
        name: np.broadcast_to(each, (*total.shape, each.shape[-1]))[best]
        for name, each in bids_mw.items()
    }
    return plan, float(total[best])


@dataclass(frozen=True, eq=False)
class _Call:
    """One balancing product's activation, by combination and period."""

    sign: int
    margin: Floats
    most_mw: Floats
    ahead_mw: Floats
    """What the dearer products of its direction take first."""


@dataclass(frozen=True, eq=False)
class _Block:
    """One energy block. Arrays have the combinations' axes, and then one of periods."""

    stretch: Stretch
    periods: slice
    outturn: Outturn
    down_mw: Floats
    covered_mw: Floats
    """The downward reserve that needs energy sold."""
    calls: list[_Call]
    missed_mw: Floats
    """The pro rata calls that fall on missing reserve, upward less downward."""

    @classmethod
    def of(
        cls, stretch: Stretch, periods: slice, reserves: Mapping[str, Reserve], missed_mw: Floats
    ) -> "_Block":
        rules, outturn = stretch.rules, stretch.outturn.take(periods)

        def awarded_mw(names: Iterable[str]) -> Floats:
            return sum((reserves[n].awarded_mw[..., periods] for n in names), 0 * outturn.hours)

        margins, most_mw = {n: each[periods] for n, each in stretch.margins.items()}, {}
        for name in margins:
            obliged_mw = awarded_mw(n for n, each in rules.reserves.items() if each.obliges == name)
            bid_mw = stretch.capacity_mw if stretch.is_voluntary(name) else obliged_mw
            most_mw[name] = np.minimum(stretch.regulating[name].largest_bid_mw[periods], bid_mw)
        calls = []
        for name, margin in margins.items():
            sign, ahead_mw = rules.balancing[name].sign, 0 * margin
            for other in (n for n in margins if n != name and rules.balancing[n].sign == sign):
                goes_first = (margins[other] > margin) | (
                    (margins[other] == margin) & (other < name)
                )
                ahead_mw = ahead_mw + most_mw[other] * goes_first
            calls.append(_Call(sign, margin, most_mw[name], ahead_mw))
        down_mw = awarded_mw(n for n, each in rules.reserves.items() if each.direction != "up")
        covered_mw = awarded_mw(rules.obliging("down"))
        return cls(stretch, periods, outturn, down_mw, covered_mw, calls, missed_mw[..., periods])

    def income(self, energy_mw: Floats, output_mw: Floats) -> Floats:
        """For bids with an axis of options after those of the combinations."""
        count = len(self.outturn.hours)
        if count == 1:
            return self._income_in(slice(None), self.outturn, energy_mw, output_mw)
        # NumPy is slow along a last axis as short as a block's periods.
        periods = (slice(n, n + 1) for n in range(count))
        incomes = (
            self._income_in(at, self.outturn.take(at), energy_mw, output_mw[..., at])
            for at in periods
        )
        return reduce(np.add, incomes)

    def _income_in(
        self, period: slice, outturn: Outturn, energy_mw: Floats, output_mw: Floats
    ) -> Floats:
        income = energy_value(energy_mw, output_mw - self.missed_mw[..., period], outturn)
        for call in self.calls:
            if call.sign > 0:
                room_mw = np.mean(outturn.finest_mw, axis=0) - output_mw
            else:
                room_mw = np.minimum(output_mw, energy_mw)
            moved_mw = (room_mw - call.ahead_mw[..., period]).clip(0, call.most_mw[..., period])
            income = income + call.margin[period] * moved_mw * outturn.hours
        return income


def _best_in(block: _Block, output_mw: Floats) -> tuple[Floats, Floats, Floats]:
    """By combination: the energy bid, 1 if the farm is curtailed, and the income."""
    stretch, output_mw = block.stretch, output_mw[..., block.periods]
    product, capacity_mw = stretch.rules.products[stretch.rules.energy], stretch.capacity_mw
    covered_mw = block.covered_mw.max(axis=-1, keepdims=True)
    least_mw = round_up_mw(covered_mw, product, capacity_mw) * (covered_mw > 0)
    options_mw = _options_mw(block, output_mw - block.missed_mw)
    # Income does not depend on the cover, so it is worked out before the two are crossed.
    income = np.where(options_mw >= least_mw, block.income(options_mw, output_mw), -np.inf)
    choice = np.argmax(income.round(8), axis=-1, keepdims=True)
    energy_mw = np.take_along_axis(np.broadcast_to(options_mw, income.shape), choice, axis=-1)
    income, covering = income.max(axis=-1, keepdims=True), block.income(least_mw, output_mw)
    energy_mw = np.where(covering > income + 1e-8, least_mw, energy_mw)
    income, stops = np.maximum(income, covering), np.zeros(1)
    if stretch.curtailing_may_pay:
        only_covers = (
            least_mw <= block.covered_mw.min(axis=-1, keepdims=True) + 0.99 * product.step_mw
        )
        stopped = block.income(least_mw, np.minimum(output_mw, block.down_mw))
        stops = 1.0 * (only_covers & (stopped > income + 1e-8))
        energy_mw, income = np.where(stops, least_mw, energy_mw), np.where(stops, stopped, income)
    income = np.where(least_mw >= covered_mw - TOLERANCE_MW, income, -np.inf)
    return energy_mw[..., 0], stops[..., 0], income[..., 0]


def _options_mw(block: _Block, output_mw: Floats) -> Floats:
    """Income is a line or a parabola in the bid between the outputs and the most that is turned down.

    So the best legal bid is next to one of those, a limit, or the top of a parabola.
    """
    rules, capacity_mw = block.stretch.rules, block.stretch.capacity_mw
    turned_mw = (each.ahead_mw + each.most_mw for each in block.calls if each.sign < 0)
    parts = [output_mw, np.array([0, capacity_mw]), *turned_mw]
    if block.calls and block.missed_mw.any():
        parts.append(output_mw + block.missed_mw)
    shape = np.broadcast_shapes(*(each.shape[:-1] for each in parts))
    kinks_mw = np.concatenate(
        [np.broadcast_to(each, (*shape, each.shape[-1])) for each in parts], axis=-1
    )
    if block.outturn.price_impact:
        kinks_mw = np.concatenate([kinks_mw, _tops_mw(output_mw, kinks_mw, block.outturn)], axis=-1)
    product = rules.products[rules.energy]
    return np.concatenate(
        [each(kinks_mw, product, capacity_mw) for each in (round_down_mw, round_up_mw)], axis=-1
    )


def _tops_mw(output_mw: Floats, edges_mw: Floats, outturn: Outturn) -> Floats:
    """For the piece above each edge, the bid at which a further MW adds nothing."""
    contract, hours = outturn.contract, outturn.hours
    is_short = output_mw[..., None, :] <= edges_mw[..., None]
    given_up = np.where(
        is_short,
        outturn.deficit_price + contract.imbalance_fee,
        outturn.surplus_price - contract.imbalance_fee,
    )
    spread = (outturn.day_ahead_price - contract.trading_fee - given_up) @ hours
    if not hours.any():
        return edges_mw
    return np.asarray(
        (spread / (2 * outturn.price_impact) + (output_mw @ hours**2)[..., None]) / (hours**2).sum()
    )
