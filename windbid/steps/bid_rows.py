"""A strategy's offers as rows of `bids`, once they are known to obey their products' rules."""

from typing import Any

import numpy as np

from windbid.arrays import Mask, select
from windbid.errors import DayError
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, broken_rule, within_share_of_energy

UNSTATED = {"binding_limit": None} | dict.fromkeys(
    (
        "planned_revenue",
        "planned_low",
        "planned_high",
        "secure_mw",
        "opportunity_cost",
        "clearing_chance",
    ),
    np.nan,
)


def checked_rows(offers: list[Offer], rules: DayRules, capacity_mw: float) -> list[dict[str, Any]]:
    parts: list[dict[str, Any]] = []
    first_energy = next(offer for offer in offers if offer.product == rules.energy)
    for offer in within_share_of_energy(offers, rules, capacity_mw):
        # The first energy offer keeps its zeros, so that a day without wind still shows as bid.
        parts.append(offer_rows(offer, (offer.quantity_mw != 0) | (offer is first_energy), rules))
    together = {
        key: np.concatenate([np.broadcast_to(p[key], len(p["start_utc"])) for p in parts])
        for key in ("product", "start_utc", "end_utc", "quantity_mw", "price")
    }
    if fault := broken_rule(together, rules, capacity_mw):
        raise DayError(fault)
    return parts


def offer_rows(offer: Offer, kept: Mask, rules: DayRules) -> dict[str, Any]:
    blocks = rules.blocks(offer.product)
    stated = dict(vars(offer.why)) if offer.why else {}
    if offer.planned_revenue is not None:
        stated["planned_revenue"] = offer.planned_revenue
    if offer.planned_range:
        stated["planned_low"], stated["planned_high"] = offer.planned_range
    rounded = {
        name: each if each.dtype == object else each.round(4) + 0.0 for name, each in stated.items()
    }
    columns = {"start_utc": blocks.start, "end_utc": blocks.end, "quantity_mw": offer.quantity_mw}
    labels = {
        "product": offer.product,
        "currency": rules.currency,
        "gate_utc": rules.gate(offer.product),
    }
    return UNSTATED | select(columns | {"price": offer.prices()} | rounded, kept) | labels
