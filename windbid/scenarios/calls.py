"""The operator's calls for balancing energy and reserve on past days, moved to another day's prices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from windbid.arrays import Floats, Ints, or_zero
from windbid.markets.activation import ExpectedCalls, Regulating
from windbid.markets.late_products import BalancingEnergy
from windbid.markets.model import DayRules
from windbid.markets.reserve_calls import ReserveCalls, call_price, called_pro_rata, published_share
from windbid.scenarios.past import PastDays, usual, without_spikes
from windbid.settlement.contracts import Contract
from windbid.timeline import Timeline

DRIFT_QUANTILE = 0.9
"""Storage alone keeps room for how far the calls strayed on this share of past days."""
PAST_DAYS = 60
"""The calls of so many days are what a bid within the delivery day expects."""
SPIKES = 0.01
LOW_PRICE = 0.4
"""Activation prices stray from the day-ahead price in proportion to it, plus this share of its mean."""


@dataclass(frozen=True, eq=False)
class Calls:
    """One product's. Arrays have a row for each day and a column for each period."""

    distance: Floats
    """Of its price from the day-ahead price, per unit of `low_price` plus that price's size."""
    regulating: Regulating
    low_price: float

    @classmethod
    def past(
        cls, product: BalancingEnergy, history: Callable[[str], Floats], spot: Floats
    ) -> "Calls":
        distance, low_price = _distance(history(product.prices), spot)
        return cls(distance, Regulating.published(product, history, spot), low_price)

    def on(self, days: Ints) -> "Calls":
        return replace(self, distance=self.distance[days], regulating=self.regulating.take(days))

    def at(self, energy_price: Floats) -> Regulating:
        """As they would be if energy were worth this."""
        return replace(self.regulating, price=_moved(self.distance, self.low_price, energy_price))


def _distance(price: Floats, spot: Floats) -> tuple[Floats, float]:
    """`Calls.distance` and `Calls.low_price`, for a history of prices."""
    low_price = max(LOW_PRICE * usual(np.abs(spot), np.ones(len(spot))).mean(), 1)
    above = without_spikes(price - spot, SPIKES)
    return or_zero(above / (np.abs(spot) + low_price)), low_price


def _moved(distance: Floats, low_price: float, energy_price: Floats) -> Floats:
    return np.asarray(energy_price + distance * (np.abs(energy_price) + low_price))


def expected_calls(
    product: BalancingEnergy,
    known: Callable[[str], Timeline],
    rules: DayRules,
    day_ahead_price: Floats,
    cost: Floats,
    size_mw: Floats,
) -> ExpectedCalls:
    """By period, what the last weeks would have made of a bid of this size and cost."""
    history = PastDays.before(rules, PAST_DAYS).history(known)
    regulating = Calls.past(product, history, history(rules.series(rules.energy))).at(
        day_ahead_price
    )
    days_seen = (~np.isnan(history(product.prices))).sum(axis=0)
    by_day = ExpectedCalls.of(size_mw, cost, product, regulating)
    return ExpectedCalls(*(each.sum(axis=0) / days_seen.clip(1) for each in by_day))


def past_reserve_calls(
    history: Callable[[str], Floats],
    rules: DayRules,
    contract: Contract,
    days: Ints,
    day_ahead_price: Floats,
) -> dict[str, ReserveCalls]:
    """By reserve that is called pro rata: the calls of some past days, moved to these day-ahead prices."""
    found = {}
    for name, (shares, distances) in _past_calls(history, rules, contract.has_buyer).items():
        moved = [_moved(each[days], low, day_ahead_price) for each, low in distances]
        found[name] = ReserveCalls.of(rules.products[name], shares[:, days], np.array(moved))
    return found


@lru_cache(maxsize=4)
def _past_calls(
    history: Callable[[str], Floats], rules: DayRules, has_buyer: bool
) -> dict[str, tuple[Floats, list[tuple[Floats, float]]]]:
    """By reserve and direction, the shares that were called and the `_distance` of their prices.

    An unknown share is that which was usual at its time of day, or without any the product's default.
    """
    spot, found = history(rules.series(rules.energy)), {}
    for name in called_pro_rata(rules, lambda series: bool(np.isnan(history(series)).all())):
        product, shares = rules.products[name], published_share(rules, name, history)
        for share in shares:
            is_unknown = np.isnan(share)
            typical = (
                product.activation_share if is_unknown.all() else usual(share, np.ones(len(share)))
            )
            np.copyto(share, typical, where=is_unknown)
        if shares.any():
            prices = call_price(rules, name, history, spot, has_buyer=has_buyer)
            found[name] = shares, [_distance(each, spot) for each in prices]
    return found


def expected_reserve_calls(
    known: Callable[[str], Timeline], rules: DayRules, contract: Contract, day_ahead_price: Floats
) -> dict[str, ReserveCalls]:
    """By reserve that is called pro rata, the mean of the last weeks' calls."""
    history = PastDays.before(rules, PAST_DAYS).history(known)
    is_priced = ~np.isnan(history(rules.series(rules.energy))).all(axis=1)
    days = np.flatnonzero(is_priced) if is_priced.any() else np.zeros(1, np.int64)
    by_day = past_reserve_calls(history, rules, contract, days, day_ahead_price)
    return {name: each.mean() for name, each in by_day.items()}


def call_drift_hours(
    known: Callable[[str], Timeline], rules: DayRules, trades_continuously: bool
) -> Floats:
    """By direction and period: the MWh for each MW of reserve by which its calls may stray from the usual.

    They add up from midnight, until a later auction or continuous trading can answer them.
    """
    past, periods = PastDays.before(rules, PAST_DAYS), rules.periods
    ends, drift_hours = np.arange(1, len(periods) + 1), np.zeros((2, len(periods)))
    since = np.zeros_like(ends)
    for name in (*rules.intraday, *[rules.continuous] * trades_continuously):
        product = rules.traded[name]
        ended = np.searchsorted(periods.end, product.gates, "right")
        since = np.maximum(since, ended * (periods.start >= product.opens))
    for name in rules.reserves:
        up, down = published_share(rules, name, lambda series: past.values(known(series)))
        if len(net := (up - down)[~np.isnan(up - down).any(axis=1)]):
            so_far = np.c_[
                np.zeros(len(net)), ((net - net.mean(axis=0)) * periods.hours).cumsum(axis=1)
            ]
            strayed = np.abs(so_far[:, ends] - so_far[:, since])
            drift_hours = np.maximum(drift_hours, np.quantile(strayed, DRIFT_QUANTILE, axis=0))
    return drift_hours
