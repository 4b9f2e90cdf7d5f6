"""The ways in which a MW of reserve can be offered, and what each earns in each scenario.

The secure power is cut into layers, and each product's offer into slices of the same width. A piece is
a slice on a layer. Its slice says whether the market is deep enough for it and what energy it
displaces, and its layer how often it is missing. Storage is one more layer, which is always there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from windbid.arrays import Floats, Ints, runs
from windbid.markets.offers import block_mean, block_minimum
from windbid.scenarios.joint import JointDay
from windbid.settlement.reserves import reserve_terms
from windbid.strategies.optimiser.gate_state import GateState

LAYERS = 8
STORAGE = LAYERS
WINDOW_MINUTES = 240
"""Layers keep their width at least this long."""
NARROW_MW = np.array([0.1, 0.2, 0.5, 1.0])


def layer_width_mw(state: GateState) -> Floats:
    """By period. Round widths keep most solutions on the products' steps."""
    rules = state.day.rules
    longest = max(WINDOW_MINUTES, *(each.block_minutes for each in rules.products.values()))
    window = rules.cut(longest).index_of(rules.periods.start)
    most_mw = np.maximum.reduceat(state.room_mw, runs(window)[0])
    width_mw = (most_mw + (state.storage.power_mw if state.storage else 0)) / LAYERS
    narrow_mw = NARROW_MW[np.searchsorted(NARROW_MW, np.minimum(width_mw, 1))]
    return np.asarray(np.where(width_mw > 1, np.ceil(width_mw), narrow_mw)[window])


def layers_mw(top_mw: Floats, width_mw: Floats) -> Floats:
    """How much of each layer lies under a top, with layers on the first axis."""
    return np.clip(top_mw - np.arange(LAYERS)[:, None] * width_mw, 0, width_mw)


@dataclass(frozen=True, eq=False)
class Pieces:
    """One reserve's. Arrays end in an axis of pieces and one of blocks, and some begin with scenarios."""

    product: str
    slice: Ints
    layer: Ints
    most_mw: Floats
    price: Floats
    """The price to ask."""
    cost: Floats
    """Per MW and hour: the energy that it gives up, less what activation earns."""
    taken: Floats
    """The share that the market takes."""
    revenue: Floats
    """Per MW offered, over the block."""


def reserve_pieces(
    state: GateState, name: str, width_mw: Floats, beneath: Floats | None = None
) -> Pieces:
    """Power that is held back is served first, so where it is missing a downward reserve goes short.

    `beneath` is the cost of missing those of a first plan, by scenario, layer and period.
    """
    day, rules = state.day, state.day.rules
    product, block = rules.products[name], rules.block_of(name)
    mean = partial(block_mean, rules=rules, product=name)
    slices, layers = np.indices((LAYERS, LAYERS + 1)).reshape(2, -1)
    # Without storage to hold its first slices, a slice cannot lie on a lower layer than its own.
    if not state.storage:
        slices, layers = np.triu_indices(LAYERS)
    on_wind = (layers != STORAGE)[:, None]

    top_mw = state.room_mw
    # The wind's regulation is offered apart, with its margin for gusts.
    if state.gust_margin and product.direction == "symmetric":
        top_mw = 0 * top_mw
    if product.firm:
        top_mw = np.minimum(top_mw, state.free_mw.min(axis=0))
    size_mw = layers_mw(block_minimum(top_mw, rules, name), mean(width_mw))
    above_mw = state.free_mw[:, None] - np.arange(LAYERS)[:, None] * width_mw
    missing = mean(1 - np.clip(above_mw / np.maximum(size_mw.take(block, axis=1), 1e-9), 0, 1))
    wind_layers = np.minimum(layers, LAYERS - 1)
    # Indexing would lay the result out by piece, which makes all arithmetic on it slow.
    missing = missing.take(wind_layers, axis=1) * on_wind

    # The slices that storage holds displace nothing, so the wind's count from its own layers.
    cost = mean(_cost_by_slice(state, name, width_mw)).take(np.minimum(slices, wind_layers), axis=1)
    if state.storage:
        cost = np.where(on_wind, cost, mean(state.cost_on_storage(name))[:, None])
    least_penalty = np.full(1, -np.inf)
    if product.holds_back and rules.serving == "reserve_first":
        least_penalty = mean(state.cost_of_missing_down)[:, None]
        if beneath is not None:
            least_penalty = np.maximum(least_penalty, mean(beneath).take(wind_layers, axis=1))
    margin_at = partial(_margin, day, name, missing, least_penalty)
    price = price_to_ask(day, name, partial(margin_at, cost + state.shortfall_cost * missing))
    asked = price + _later_change(state, name)[:, None] * on_wind
    depth = day.depth_mw(name)[:, None] / mean(width_mw) - np.arange(LAYERS)[:, None]
    depth = depth.clip(0, 1).take(slices, axis=1)
    taken = depth * (asked <= day.clearing_price(name)[:, None] + 1e-9)
    paid = asked if product.pricing == "as_bid" else day.price(name)[:, None]
    most_mw = np.where(on_wind, size_mw[wind_layers] / product.width, mean(width_mw))
    return Pieces(
        name,
        slices,
        layers,
        most_mw * (price <= min(product.price_limits[1], 1e6)),
        price,
        cost.mean(axis=0),
        taken,
        taken * margin_at(cost, paid) * rules.blocks(name).hours,
    )


def _cost_by_slice(state: GateState, name: str, width_mw: Floats) -> Floats:
    """Per MW and hour, by scenario, slice and period."""
    product = state.day.rules.products[name]
    edges_mw = np.arange(LAYERS + 1)[:, None, None] * width_mw
    value = edges_mw * state.call_gain_on_wind(name)
    if product.holds_back:
        value += state.output_value(edges_mw)
    if product.direction != "up":  # it keeps the farm running at a loss
        value += edges_mw * state.margin * ~state.runs
    state.activation.add_value_with(product, edges_mw[:, 0], value)
    return np.asarray(-np.diff(value, axis=0).swapaxes(0, 1) / width_mw)


def _margin(
    day: JointDay, name: str, missing: Floats, least_penalty: Floats, cost: Floats, price: Floats
) -> Floats:
    """What a MW that is awarded at this price earns per hour."""
    mean = partial(block_mean, rules=day.rules, product=name)
    called = None if day.outturn.activation is None else mean(day.outturn.activation)[:, None]
    day_ahead = mean(day.outturn.day_ahead_price)[:, None]
    terms = reserve_terms(day.rules.products[name], price, day_ahead, called)
    margin = missing * np.maximum(terms.cost_of_missing, least_penalty)
    np.subtract(terms.income, margin, out=margin)
    return np.asarray(np.subtract(margin, cost, out=margin))


def price_to_ask(day: JointDay, name: str, margin_at: Callable[[Floats], Floats]) -> Floats:
    """The price at which a piece breaks even. Paid as bid, the one with the best expected margin."""
    product, highest = day.rules.products[name], day.clearing_price(name)
    usual_price = np.maximum(highest.mean(axis=0), 1)
    at_zero = margin_at(np.zeros(1)).mean(axis=0)
    slope = (margin_at(usual_price).mean(axis=0) - at_zero) / usual_price
    price = np.maximum(-at_zero / np.maximum(slope, 1e-12), max(product.price_limits[0], 0))
    price = np.where(slope > 1e-9, price, np.where(at_zero > 0, price, 1e9))
    if product.pricing == "as_bid":
        price = best_bid_price(price, highest, product.price_tick, np.ones(len(highest)))
    return np.asarray(np.ceil(np.round(price / product.price_tick, 6)) * product.price_tick)


def best_bid_price(cost: Floats, highest: Floats, tick: float, weight: Floats) -> Floats:
    """Paid as bid: by step and block, the scenarios' marginal price with the best expected margin."""
    order = np.argsort(-highest, axis=0, kind="stable")
    levels = np.take_along_axis(highest, order, axis=0) - 2 * tick
    best = np.argmax((levels[:, None] - cost) * weight[order].cumsum(axis=0)[:, None], axis=0)
    return np.asarray(np.maximum(np.take_along_axis(levels, best, axis=0), cost))


def _later_change(state: GateState, name: str) -> Floats:
    """By scenario and block: upward reserve that is bid after energy has cleared will ask this much more."""
    rules = state.day.rules
    is_later = state.energy_is_open and rules.gate(name) >= rules.result_time(rules.energy)
    margin = block_mean(state.margin * state.runs, rules, name)
    return np.asarray(
        (margin - margin.mean(axis=0)) * (is_later and rules.products[name].holds_back)
    )
