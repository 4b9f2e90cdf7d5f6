"""The same orders in a market whose unconfirmed rules are all stricter, or all more lenient."""

from dataclasses import replace
from functools import lru_cache
from typing import Literal, TypeVar

import numpy as np

from windbid.markets.late_products import BalancingEnergy
from windbid.markets.model import DayRules
from windbid.markets.offers import TOLERANCE_MW
from windbid.markets.orders import Order
from windbid.markets.products import Dated, Product
from windbid.trading.ledger import Ledger

Side = Literal["strict", "lenient"]
SIDES: tuple[Side, ...] = "strict", "lenient"
Terms = TypeVar("Terms", bound=Dated)
STRICTER = {
    "penalty_factor": 2.0,
    "max_share_of_market": 0.5,
    "max_share_of_activated": 0.5,
    "min_mw": 2.0,
    "spread": 2.0,
    "activation_share": 2.0,
}
"""What a key is multiplied by on the strict side, and divided by on the lenient one."""
SMALLEST_RESERVE_BID = 5.0
"""The factor for a reserve's `min_mw`. Operators' minimums run from 1 to 5 MW and beyond."""


@lru_cache(maxsize=8)
def varied_rules(rules: DayRules, side: Side) -> DayRules:
    return replace(
        rules,
        products=rules.products | {n: _varied(each, side) for n, each in rules.reserves.items()},
        intraday={name: _varied(each, side) for name, each in rules.intraday.items()},
        balancing={name: _varied(each, side) for name, each in rules.balancing.items()},
        continuous_terms=_varied(rules.continuous_terms, side),
    )


def _varied(terms: Terms, side: Side) -> Terms:
    factors = dict(STRICTER)
    if isinstance(terms, Product):
        factors["min_mw"] = SMALLEST_RESERVE_BID
        if terms.direction == "up":  # whose calls are paid, so that fewer are the worse case
            factors["activation_share"] = 1 / factors["activation_share"]
    changed = {}
    for key in factors.keys() & set(terms.unconfirmed):
        if value := getattr(terms, key, None):
            value *= factors[key] if side == "strict" else 1 / factors[key]
            changed[key] = min(value, 1.0) if "share" in key else value
    return terms.model_copy(update=changed) if changed else terms


def rests_on_unconfirmed(ledger: Ledger) -> bool:
    """Whether a day has orders that such a rule bears on, and no real result, which leaves no doubt."""
    rules, strict = ledger.rules, varied_rules(ledger.rules, "strict")
    stated = (entry for entry in ledger.entries() if "origin" in entry.details)
    if any((entry.column("origin") == "market").any() for entry in stated):
        return False
    return any(
        (order := ledger.get("order", name))
        and order.stated_mw.any()
        and strict.terms(name) is not rules.terms(name)
        for name in rules.traded
    )


def accepted_orders(ledger: Ledger, rules: DayRules) -> Ledger:
    """The day's orders under other rules, without the bids that are then too small."""
    accepted = Ledger(rules)
    for name in rules.traded:
        if order := ledger.get("order", name):
            if isinstance(terms := rules.terms(name), Product | BalancingEnergy):
                is_legal = np.abs(order.stated_mw.sum(axis=0)) >= terms.min_mw - TOLERANCE_MW
                order = Order(order.mw * is_legal, order.price, order.details)
            accepted.post("order", name, order)
    return accepted
