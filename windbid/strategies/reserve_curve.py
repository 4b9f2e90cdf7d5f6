"""A reserve's offer curve: each step at the price that makes up for what it costs."""

import numpy as np

from windbid.arrays import Floats
from windbid.markets.offers import (
    TOLERANCE_MW,
    Offer,
    block_mean,
    block_minimum,
    round_down_mw,
    round_up_mw,
)
from windbid.settlement.reserves import ReserveTerms, reserve_terms
from windbid.strategies.joint_day import JointDay, Position

STEPS = 6


def reserve_offers(
    day: JointDay, position: Position, name: str, most_mw: Floats, delivery_probability: float
) -> list[Offer]:
    """Steps up to `most_mw` in each block, on top of the reserve that the position already holds.

    A step costs the energy that it displaces and the penalty that it risks. A step that would be
    short more often than the delivery probability allows is not offered.
    """
    rules, product = day.rules, day.rules.products[name]
    block = rules.block_of(name)
    most_mw = round_down_mw(most_mw, product, day.capacity_mw)
    step_mw = round_up_mw(most_mw / STEPS, product, day.capacity_mw)
    unpaid = reserve_terms(
        product, np.zeros_like(day.power_mw), day.day_ahead_price, day.activation
    )
    paid = reserve_terms(product, np.ones_like(day.power_mw), day.day_ahead_price, day.activation)
    offers, below_mw, asked = [], np.zeros(len(most_mw)), np.full(len(most_mw), -np.inf)
    before, missing_before = position, np.zeros_like(day.power_mw)
    for _ in range(STEPS):
        quantity_mw = round_down_mw(
            np.minimum(step_mw, most_mw - below_mw + TOLERANCE_MW), product, day.capacity_mw
        )
        after, missing_mw = position.serving(
            day, name, np.broadcast_to((below_mw + quantity_mw)[block], day.power_mw.shape)
        )
        risk = 0 if product.firm else 1 - delivery_probability
        quantity_mw *= block_minimum(
            1.0 * (day.weight @ (missing_mw > 1e-9) <= risk + 1e-9), rules, name
        )
        if not quantity_mw.any():
            break
        displaced = before.output_value(day) - after.output_value(day)
        if product.direction != "up":  # downward reserve keeps the farm running at a loss too
            displaced = displaced + quantity_mw[block] * -day.margin * ~day.runs
        more_missing_mw = missing_mw - missing_before
        at_zero = _expected_margin(
            day, name, unpaid, quantity_mw[block], more_missing_mw, displaced
        )
        at_one = _expected_margin(day, name, paid, quantity_mw[block], more_missing_mw, displaced)
        # Income is linear in the price, so two prices give the one at which the step breaks even.
        cost = -at_zero / np.maximum(at_one - at_zero, 1e-9)
        price = _as_bid_price(day, name, cost) if product.pricing == "as_bid" else cost
        asked = np.where(
            quantity_mw > 0, np.maximum(np.ceil(100 * price) / 100, asked + 0.01).round(2), asked
        )
        offers.append(Offer(name, quantity_mw, np.where(quantity_mw > 0, asked, 0.0)))
        most_mw = np.where(quantity_mw > 0, most_mw, below_mw)
        below_mw, before, missing_before = below_mw + quantity_mw, after, missing_mw
    return offers


def _expected_margin(
    day: JointDay,
    name: str,
    terms: ReserveTerms,
    step_mw: Floats,
    missing_mw: Floats,
    displaced: Floats,
) -> Floats:
    """By block, a step's hourly income less its penalties and the energy that it displaces."""
    margin = step_mw * terms.income - missing_mw * terms.cost_of_missing - displaced
    return block_mean(day.weight @ margin, day.rules, name)


def _as_bid_price(day: JointDay, name: str, cost: Floats) -> Floats:
    """Paid as bid, asking the cost earns nothing. Ask the past price with the best expected margin."""
    levels = np.floor(100 * day.clearing_price(name)) / 100
    order = np.argsort(-levels, axis=0, kind="stable")
    levels = np.take_along_axis(levels, order, axis=0)
    best = np.argmax((levels - cost) * np.cumsum(day.weight[order], axis=0), axis=0)
    return np.asarray(np.maximum(levels[best, np.arange(len(cost))] - 0.011, cost))
