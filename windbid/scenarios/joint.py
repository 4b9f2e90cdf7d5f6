"""Whole days in which prices, volumes, activation and the farm's own error move together.

A scenario joins two past days. The auctions close before anyone's error is known, and come from a
recent day. Delivery comes from one of the last months: the farm's error, the imbalance prices and
the activations all run as they did on that day.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Ints
from windbid.markets.clearing import depth_mw
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, block_mean
from windbid.markets.products import volume_series
from windbid.markets.reserve_calls import ReserveCalls
from windbid.scenarios.calls import SPIKES, Calls, past_reserve_calls
from windbid.scenarios.past import PastDays, PastWind, usual, without_spikes
from windbid.scenarios.prices import auction_scenarios
from windbid.scenarios.spread import learnt_spread
from windbid.settlement.contracts import Contract
from windbid.settlement.revenue import Outturn
from windbid.timeline import Timeline

DELIVERY_DAYS = 120
GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly over 0 to 1, in any stretch of them."""


@dataclass(frozen=True, eq=False)
class JointDay:
    """Arrays have a row for each scenario, all equally likely, and a column for each period."""

    rules: DayRules
    outturn: Outturn
    prices: Mapping[str, Floats]
    """The auctions' prices and volumes, by series."""
    auction_day: Ints
    """Scenarios with the same number share their auctions."""
    calls: Mapping[str, Calls] = field(default_factory=dict)
    """By balancing product."""
    reserve_calls: Mapping[str, ReserveCalls] = field(default_factory=dict)
    """By reserve that is called pro rata."""

    def price(self, product: str) -> Floats:
        """By scenario and block."""
        return self._by_block(self.rules.series(product), product)

    @cached_property
    def _block_prices(self) -> dict[tuple[str, str], Floats]:
        return {}

    def _by_block(self, series: str, product: str) -> Floats:
        if (key := (series, product)) not in self._block_prices:
            self._block_prices[key] = block_mean(self.prices[series], self.rules, product)
        return self._block_prices[key]

    def clearing_price(self, product: str) -> Floats:
        """The most that a bid may ask and still be taken, by scenario and block."""
        marginal = f"{self.rules.series(product)}_marginal"
        return self._by_block(marginal, product) if marginal in self.prices else self.price(product)

    def depth_mw(self, product: str) -> Floats:
        """By scenario and block."""
        unknown = np.full_like(self.outturn.available_mw, np.nan)
        return depth_mw(self.prices.get(volume_series(product), unknown), self.rules, product)

    def cleared_mw(self, offers: Sequence[Offer]) -> Floats:
        """What each scenario takes of one product's offers, by period."""
        product = offers[0].product
        highest = self.clearing_price(product)
        taken_mw = np.sum([each.quantity_mw * each.is_taken(highest) for each in offers], axis=0)
        return np.asarray(
            np.minimum(taken_mw, self.depth_mw(product))[:, self.rules.block_of(product)]
        )

    def corrected(self) -> "JointDay":
        """For a plant that trades its imbalance away an hour ahead, at about the day-ahead price."""
        price = self.outturn.day_ahead_price
        contract = replace(self.outturn.contract, position_limit_mw=None, imbalance_fee=0.0)
        outturn = replace(
            self.outturn,
            surplus_price=price,
            deficit_price=price,
            price_impact=0.0,
            contract=contract,
        )
        return replace(
            self,
            rules=replace(self.rules, imbalance="single_price", price_impact=0.0),
            outturn=outturn,
        )


def may_be_unbalanced(rules: DayRules, contract: Contract) -> bool:
    """Whether a bid may be unbalanced on purpose under a single price."""
    is_bounded = rules.price_impact > 0 or contract.position_limit_mw is not None
    return rules.imbalance_rule.has_one_price and is_bounded and not contract.has_buyer


def joint_day(
    known: Callable[[str], Timeline],
    rules: DayRules,
    contract: Contract,
    wind: PastWind,
    point_mw: Floats,
    power_mw: Floats,
    activation: Floats | None = None,
    *,
    with_calls: bool = True,
) -> JointDay:
    """`known` gives a series' last year as it stood at the gate, and `power_mw` is the forecast's draws."""
    past = PastDays.before(rules, DELIVERY_DAYS)
    history = past.history(known)
    spot = history(rules.series(rules.energy))
    delivery_day = _delivery_days([spot, *map(history, rules.imbalance_rule.series)], len(power_mw))
    error_mw = past.total_mw(wind.outcome) - past.total_mw(wind.forecast)
    power_mw = _in_order_of(error_mw[delivery_day], power_mw)

    auctions = auction_scenarios(known, rules, wind, point_mw)
    rank = np.argsort(np.argsort(power_mw.sum(axis=1), kind="stable"))
    auction_day = np.searchsorted(np.cumsum(auctions.weight), (rank + 0.5) * GOLDEN % 1)
    prices = {series: each[auction_day] for series, each in auctions.prices.items()}
    day_ahead = prices[rules.series(rules.energy)]

    def past_spread(series: str) -> Floats:
        return without_spikes(history(series) - spot, SPIKES)[delivery_day]

    def expected_spread(series: str) -> Floats:
        is_forecast = may_be_unbalanced(rules, contract)
        learnt = learnt_spread(known, rules, wind, point_mw) if is_forecast else 0
        return _about_zero(past_spread(series)) - learnt

    surplus = deficit = day_ahead
    if not contract.has_buyer:
        surplus, deficit = rules.imbalance_rule.scenarios(day_ahead, past_spread, expected_spread)
    impact = 0.0 if contract.has_buyer else rules.price_impact
    outturn = Outturn(
        rules.periods.hours, power_mw, day_ahead, surplus, deficit, contract, activation, impact
    )
    if not with_calls:
        return JointDay(rules, outturn, prices, auction_day)
    calls = {
        name: Calls.past(product, history, spot).on(delivery_day)
        for name, product in rules.balancing.items()
    }
    reserve_calls = past_reserve_calls(history, rules, contract, delivery_day, day_ahead)
    return JointDay(rules, outturn, prices, auction_day, calls, reserve_calls)


def _delivery_days(histories: Sequence[Floats], count: int) -> Ints:
    """A past day for each scenario, spread over those that are mostly known."""
    is_known = np.isnan(np.sum(histories, axis=0)).mean(axis=1) < 0.25
    days = np.flatnonzero(is_known) if is_known.any() else np.zeros(1, np.int64)
    return np.asarray(days[np.arange(count) * len(days) // count])


def _in_order_of(error_mw: Floats, draws_mw: Floats) -> Floats:
    """Each period's draws, rearranged to rank as the errors do. Where one is unknown, its draw stays."""
    is_known = ~np.isnan(error_mw)
    by_error = np.argsort(error_mw, axis=0, kind="stable")
    rising_mw = np.sort(np.where(is_known, draws_mw, np.nan), axis=0)
    arranged_mw = np.empty_like(draws_mw)
    np.put_along_axis(arranged_mw, by_error, rising_mw, axis=0)
    return np.where(is_known, arranged_mw, draws_mw)


def _about_zero(values: Floats) -> Floats:
    return np.nan_to_num(values - usual(values, np.ones(len(values))))
