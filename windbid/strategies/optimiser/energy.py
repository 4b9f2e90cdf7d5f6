"""The energy bid in the day's programme, and the cost of the imbalance that it leaves.

The position is what the wind must give: the energy sold, plus the reserve held back, less storage's
output. Imbalance costs a concave function of it, which is cut into bands.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats, Ints, sum_by
from windbid.markets.offers import (
    block_mean,
    block_minimum,
    covering_mw,
    round_down_mw,
    round_nearest_mw,
    tied_energy_mw,
)
from windbid.plant.limits import Plant
from windbid.scenarios.joint import may_be_unbalanced
from windbid.settlement.revenue import energy_value
from windbid.strategies.optimiser.gate_state import GateState
from windbid.strategies.optimiser.pieces import STORAGE, Pieces
from windbid.strategies.optimiser.plant_model import TIE, StorageModel
from windbid.strategies.optimiser.programme import Programme

EDGES = np.array([-2, -1, -0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5, 1, 2])
"""Around the position that is likely best, in standard deviations of output."""
PRICE_LEVELS = 0.25, 0.5, 0.75
"""The quantiles of the day-ahead price at which further steps may start."""
AGREEMENT = 0.3
"""A point forecast stands while it lies within this probability of the median."""
BALANCE = 0.01
"""Per MWh of imbalance: of equal plans, prefer the balanced one."""
Terms = list[tuple[Ints, Floats | float]]
"""Variables by period, each with its coefficient."""
STORAGE_TERMS = 4
"""So many terms come from `add_storage_sales`. Those of the connection follow them."""


@dataclass(frozen=True, eq=False)
class EnergyVariables:
    steps: Ints
    """By price step and block."""
    price: Floats
    cover: Ints
    """By block, what is sold at any price, so that downward reserve has something to turn down."""
    cover_mw: Floats
    balanced_mw: Floats
    """By block, the expected output, which is neither long nor short."""
    position_mw: Callable[[], Floats]
    """By block, the solution's mean position."""
    fixed_revenue: Floats
    """By scenario, what imbalance would earn with no position at all."""
    expected_revenue: Callable[[], float]
    """What the solution's imbalance is expected to earn beyond its scenarios' mean."""
    purchase: Ints
    """By block, what is bought at any price, for storage to take beyond the wind."""

    def starting_at(self, lowest: Floats) -> "EnergyVariables":
        return replace(self, price=_rising_from(lowest, self.price[1:]))


def add_energy(
    programme: Programme,
    state: GateState,
    held: Sequence[tuple[Pieces, Ints]],
    added_mw: Terms,
) -> EnergyVariables:
    """`held` are the open reserves that hold power back, and `added_mw` what storage adds to the wind."""
    day, rules = state.day, state.day.rules
    block, product = rules.block_of(rules.energy), rules.products[rules.energy]
    earlier = [offer for offers in state.closed.values() for offer in offers]
    least_mw = covering_mw(tied_energy_mw(earlier, rules), rules, state.capacity_mw)
    most_mw = np.minimum(state.most_energy_mw, _export_room_mw(state))
    most_mw = round_down_mw(most_mw, product, state.capacity_mw)
    balanced_mw = np.minimum(block_mean(expected_mw(state), rules, rules.energy), most_mw)
    # A forecast that has fallen below the reserve leaves it short. Selling more would not mend that.
    cover_mw = np.minimum(
        covering_mw(state.cover_mw, rules, state.capacity_mw),
        round_nearest_mw(balanced_mw, product, state.capacity_mw),
    )
    most_mw = np.maximum(most_mw, least_mw)
    # A reserve whose result comes after the energy gate leaves another position after each auction day.
    awaited = [rules.result_time(pieces.product) > rules.gate(rules.energy) for pieces, _ in held]
    _, first, case = np.unique(
        day.auction_day * any(awaited), return_index=True, return_inverse=True
    )
    in_case = (case == np.arange(len(first))[:, None]) / len(case)

    price = _step_prices(state, PRICE_LEVELS if any(awaited) else ())
    steps = programme.variables("energy_steps", np.broadcast_to(most_mw, price.shape))
    cover = programme.variables("downward_cover", cover_mw, cover_mw)
    programme.add(programme.constraints("energy_bid", most_mw, least_mw), np.vstack([cover, steps]))
    programme.add_to_objective(steps[1:], -TIE)

    edges_mw = _edges_mw(state, balanced_mw)
    width_mw = np.diff(edges_mw, axis=0)
    value = _imbalance_value(state, edges_mw)
    slope = _falling_slopes(value, width_mw)
    bands = programme.variables(
        "position_bands", np.broadcast_to(width_mw, (len(first), *width_mw.shape))
    )
    # Every case meets all the errors: its own few scenarios would show a pattern where there is none.
    running = in_case @ np.maximum(state.runs, 1e-3)
    programme.add_to_objective(bands, running[:, None] * slope.mean(axis=0))
    programme.earn_by_scenario(bands[case], slope * state.runs[:, None])

    position = programme.constraints("position", np.zeros(running.shape), 0)
    purchase = _add_purchase(programme, state, cover_mw)
    programme.add(position, cover[block])
    programme.add(position, purchase[block], -1)
    programme.add(position[:, None], bands, -1)
    is_taken = price <= day.clearing_price(rules.energy)[first][:, None]
    is_taken[:, 0] = True
    programme.add(position[:, None], steps[:, block], is_taken[..., block])
    for (pieces, variables), is_awaited in zip(held, awaited, strict=True):
        taken = pieces.taken[first] if is_awaited else pieces.taken.mean(axis=0)
        own = rules.block_of(pieces.product)
        on_wind = (pieces.layer != STORAGE)[:, None]
        programme.add(position[:, None], variables[:, own], (taken * on_wind)[..., own])
    for variables, coefficient in added_mw:
        programme.add(position, variables, -coefficient)
    share = in_case.sum(axis=1)[:, None, None] / np.bincount(block)[block]
    if np.isfinite(imbalance_mw := most_imbalance_mw(state)):
        highest_mw = np.maximum.reduce([balanced_mw + imbalance_mw, least_mw, cover_mw])
        rows = programme.constraints("imbalance_limit", highest_mw, balanced_mw - imbalance_mw)
        programme.add(rows[block], bands, share)

    def beyond_the_scenarios() -> float:
        filled_mw = programme.value(bands)
        by_case = value[0].mean(axis=0) + (filled_mw * slope.mean(axis=0)).sum(axis=1)
        by_scenario = value[0] + (filled_mw[case] * slope).sum(axis=1)
        return float(
            ((in_case @ state.runs) * by_case).sum() - (by_scenario * state.runs).sum(axis=1).mean()
        )

    return EnergyVariables(
        steps,
        price,
        cover,
        cover_mw,
        balanced_mw,
        lambda: sum_by(block, (programme.value(bands) * share).sum(axis=(0, 1))),
        (value[0] * state.runs).sum(axis=1),
        beyond_the_scenarios,
        purchase,
    )


def _export_room_mw(state: GateState) -> Floats:
    """By block, what the connection leaves to sales beside storage's upward reserve."""
    rules, room_mw = state.day.rules, state.grid.export_limit_mw - state.storage_holds_mw[0]
    return block_minimum(np.maximum(room_mw, 0), rules, rules.energy)


def _add_purchase(programme: Programme, state: GateState, cover_mw: Floats) -> Ints:
    """Nothing is bought where a reserve needs a sale, or where a buyer takes all the output."""
    rules, contract = state.day.rules, state.day.outturn.contract
    needs_sale = contract.has_buyer or any(e.max_share_of_energy for e in rules.reserves.values())
    import_mw = Plant(state.storage, state.grid).most_import_mw + np.zeros(len(rules.periods))
    most_mw = round_down_mw(
        block_minimum(import_mw, rules, rules.energy),
        rules.products[rules.energy],
        state.capacity_mw,
    )
    purchase = programme.variables("purchase", most_mw * (cover_mw == 0) * (not needs_sale))
    block, hours = rules.block_of(rules.energy), rules.periods.hours
    programme.earn(
        purchase, sum_by(block, -2 * contract.trading_fee * hours * state.runs.mean(axis=0))
    )
    programme.add_to_objective(purchase, -TIE * rules.blocks(rules.energy).hours)
    return purchase


def add_storage_sales(programme: Programme, state: GateState, storage: StorageModel) -> Terms:
    """What storage adds to the energy bid. Over the day that is at most 0, as calls may not come.

    The rest is left to continuous trading: what calls bring, and what may not be bid.
    """
    assert state.storage
    hours, contract = state.day.outturn.hours, state.day.outturn.contract
    half_spread = state.day.rules.continuous_terms.cost_per_mwh(has_buyer=contract.has_buyer)
    sold = programme.variables("sold_later", np.full(len(hours), np.inf))
    bought = programme.variables("bought_later", np.full(len(hours), state.storage.charge_mw))
    programme.earn(bought, -2 * contract.trading_fee * hours * state.runs)
    programme.earn(np.stack([sold, bought]), -half_spread * hours)
    programme.add_to_objective(np.stack([sold, bought]), -2 * TIE * hours)
    terms: Terms = [(storage.discharge, 1), (storage.charge, -1), (sold, -1), (bought, 1)]
    row = programme.constraints("storage_makes_no_energy", np.zeros(1))
    for variables, sign in terms:
        programme.add(row, variables, sign * hours)
    return terms


def _step_prices(state: GateState, levels: Sequence[float]) -> Floats:
    """By step and block. The first asks the price below which stopping is better."""
    day, lowest = state.day, state.lowest_price
    later = np.quantile(day.clearing_price(day.rules.energy), [0, *levels], axis=0)[1:].round(2)
    return _rising_from(lowest, later)


def _rising_from(lowest: Floats, later: Floats) -> Floats:
    return np.vstack([lowest, np.maximum(later, lowest + 0.01)])


def most_imbalance_mw(state: GateState) -> float:
    """How far the position may lie from the balanced one."""
    rules, contract = state.day.rules, state.day.outturn.contract
    if not rules.imbalance_rule.has_one_price and not contract.has_buyer:
        return np.inf
    if not may_be_unbalanced(rules, contract):
        return 0.0
    return np.inf if contract.position_limit_mw is None else contract.position_limit_mw


def expected_mw(state: GateState) -> Floats:
    """By period, the output that a balanced bid sells."""
    output_mw, available_mw = state.delivery.output_mw, state.day.outturn.available_mw
    mean_mw = output_mw.mean(axis=0)
    if state.point_mw is None or state.day.outturn.price_impact:
        return np.asarray(mean_mw)
    low_mw, high_mw = np.quantile(available_mw, [0.5 - AGREEMENT, 0.5 + AGREEMENT], axis=0)
    return np.asarray(
        np.maximum(mean_mw + state.point_mw.clip(low_mw, high_mw) - available_mw.mean(axis=0), 0)
    )


def _edges_mw(state: GateState, balanced_mw: Floats) -> Floats:
    """The bands' edges by period, closest around the position that is best for that period alone."""
    rules, outturn, output_mw = (
        state.day.rules,
        state.day.outturn,
        state.delivery.output_mw,
    )
    centre_mw = balanced_mw[rules.block_of(rules.energy)]
    discount = (outturn.day_ahead_price - outturn.surplus_price).mean(axis=0)
    premium = (outturn.deficit_price - outturn.day_ahead_price).mean(axis=0)
    if outturn.price_impact:
        imbalance_mw = (discount - premium) / (4 * outturn.price_impact * outturn.hours)
        centre_mw = centre_mw + imbalance_mw.clip(
            -most_imbalance_mw(state), most_imbalance_mw(state)
        )
    elif not rules.imbalance_rule.has_one_price:
        level = (discount / np.maximum(discount + premium, 1e-9)).clip(0, 1)
        rank = np.minimum((level * len(output_mw)).astype(int), len(output_mw) - 1)
        centre_mw = np.sort(output_mw, axis=0)[rank, np.arange(len(rank))]
    top_mw = 2 * state.capacity_mw + (state.storage.power_mw if state.storage else 0)
    scale_mw = np.maximum(output_mw.std(axis=0), 0.02 * state.capacity_mw)
    inner_mw = (centre_mw.clip(0, state.capacity_mw) + EDGES[:, None] * scale_mw).clip(0, top_mw)
    return np.vstack([0 * centre_mw, inner_mw, np.full_like(centre_mw, top_mw)])


def _falling_slopes(value: Floats, width_mw: Floats) -> Floats:
    """By scenario, band and period. A band that paid better than one below it would be filled first.

    That happens under a mark-up at negative prices, where a surplus gets more than a deficit costs.
    """
    slope = (np.diff(value, axis=0) / np.maximum(width_mw, 1e-9)[:, None]).swapaxes(0, 1)
    is_wide = width_mw > 1e-3
    lowest = np.full(slope[:, 0].shape, np.inf)
    for band, wide in enumerate(is_wide):
        np.minimum(lowest, slope[:, band], out=lowest, where=wide)
        np.copyto(slope[:, band], lowest, where=wide)
    return np.asarray(slope)


def _imbalance_value(state: GateState, edges_mw: Floats) -> Floats:
    """By edge, scenario and period: what that position earns beyond selling just the output."""
    outturn, output_mw = state.day.outturn, state.delivery.output_mw
    position_mw = edges_mw[:, None]
    value = energy_value(position_mw, output_mw, outturn) - state.margin * output_mw * outturn.hours
    return np.asarray(value - BALANCE * np.abs(position_mw - output_mw) * outturn.hours)
