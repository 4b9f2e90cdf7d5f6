"""The best use of each MW over the scenarios: energy, every reserve and storage in one programme."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from windbid.arrays import Floats, Ints, runs
from windbid.markets.offers import (
    TOLERANCE_MW,
    Offer,
    block_mean,
    offered_mw,
    within_share_of_energy,
)
from windbid.plant.commitments import SIGNS, ReserveNeeds, sides_of
from windbid.strategies.optimiser.curves import (
    Rounded,
    energy_curve,
    most_offered_mw,
    reserve_curves,
    round_reserves,
)
from windbid.strategies.optimiser.energy import (
    STORAGE_TERMS,
    EnergyVariables,
    Terms,
    add_energy,
    add_storage_sales,
)
from windbid.strategies.optimiser.gate_state import GateState
from windbid.strategies.optimiser.pieces import (
    LAYERS,
    STORAGE,
    Pieces,
    layer_width_mw,
    layers_mw,
    reserve_pieces,
)
from windbid.strategies.optimiser.plant_model import (
    LAST_RESORT,
    GridModel,
    StorageModel,
    call_shares,
)
from windbid.strategies.optimiser.programme import Programme
from windbid.strategies.solving import SolveError

OPTION = 1e-4
"""Per MW: of equal plans, prefer to offer reserve at its cost, since prices may leave the scenarios."""
ROUNDING = 0.005
"""Where rounding or the order of serving would cost more of the day's revenue, it is solved again."""


@dataclass(frozen=True, eq=False)
class Plan:
    offers: list[Offer]
    """For the products that are open."""
    expected_revenue: float
    """Of the whole day, before the offers are rounded."""
    revenue: Floats
    """The same by scenario."""
    is_optimal: bool = True
    """False if a solve ran out of time, and this is the best plan that was in hand."""


def plan_open_products(
    state: GateState, aversion: float = 0.0, tail: float = 0.1, time_limit_s: float = 60.0
) -> Plan:
    width_mw = layer_width_mw(state)
    solve = partial(_solve, state, width_mw, aversion, tail, time_limit_s)
    plan, rounded = solve([reserve_pieces(state, n, width_mw) for n in state.open_reserves])
    served = _as_served(state, width_mw, plan, rounded)
    overrated = sum(
        ((pieces.revenue - truer.revenue).mean(axis=0) * mw).sum()
        for (pieces, mw), truer in zip(rounded.chosen, served, strict=True)
        if truer is not pieces
    )
    if overrated <= ROUNDING * abs(plan.expected_revenue):
        return plan
    try:
        return solve(served)[0]
    except SolveError:
        return replace(plan, is_optimal=False)


def _as_served(state: GateState, width_mw: Floats, plan: Plan, rounded: Rounded) -> list[Pieces]:
    """Reprice the upward reserve where its shortfall would fall on a dearer downward reserve."""
    rules = state.day.rules
    downward = [each for each in plan.offers if rules.products[each.product].direction == "down"]
    holding = {
        pieces.product: (mw * (pieces.layer != STORAGE)[:, None])[:, rules.block_of(pieces.product)]
        for pieces, mw in rounded.chosen
        if rules.products[pieces.product].holds_back
    }
    held_mw = sum(rules.products[name].width * mw.sum(axis=0) for name, mw in holding.items())
    is_over = np.arange(LAYERS + 1)[:, None] * width_mw >= held_mw - TOLERANCE_MW
    beneath = cache(lambda: state.having_bid(downward).cost_of_missing_down[:, None] * is_over)
    return [
        reserve_pieces(state, pieces.product, width_mw, beneath())
        if downward and (holding.get(pieces.product, 0) * is_over[pieces.layer]).any()
        else pieces
        for pieces, _ in rounded.chosen
    ]


def _solve(
    state: GateState,
    width_mw: Floats,
    aversion: float,
    tail: float,
    time_limit_s: float,
    open_pieces: Sequence[Pieces],
) -> tuple[Plan, Rounded]:
    day, rules = state.day, state.day.rules
    programme = Programme(len(day.auction_day))
    reserves = [(each, _add_reserve(programme, state, each, width_mw)) for each in open_pieces]
    _share_the_wind(programme, state, reserves, width_mw)
    energy, storage, fixed_revenue, added_mw = None, None, state.revenue(), Terms()
    if state.storage:
        hours, import_fee = day.outturn.hours, day.outturn.contract.import_fee
        storage = StorageModel(programme, state.storage, hours, LAST_RESORT, import_fee)
        added_mw, unused_revenue = _add_plant(programme, state, storage, reserves)
        fixed_revenue = fixed_revenue - unused_revenue
    if state.energy_is_open:
        held = [each for each in reserves if rules.products[each[0].product].holds_back]
        energy = add_energy(programme, state, held, added_mw)
        fixed_revenue = fixed_revenue + energy.fixed_revenue
    _within_share_of_energy(programme, state, reserves, energy)
    if aversion:
        programme.weigh_risk(fixed_revenue, aversion, tail)

    def solved(to_beat: float = np.inf) -> Rounded:
        if storage and np.isinf(to_beat):
            storage.solve_one_way(partial(programme.solve, time_limit_s))
        else:
            programme.solve(time_limit_s, to_beat)
        return round_reserves(state, [(pieces, programme.value(mw)) for pieces, mw in reserves])

    rounded, is_optimal = solved(), True
    revenue = fixed_revenue + programme.revenue()
    if rounded.rounding_loss > ROUNDING * abs(revenue.mean()):
        _on_whole_steps(programme, state, reserves)
        try:
            rounded = solved(programme.objective - rounded.rounding_loss)
            is_optimal = programme.is_optimal
        except SolveError:  # the programme still holds the solution that was rounded
            is_optimal = False
        revenue = fixed_revenue + programme.revenue()

    expected = float(revenue.mean()) + (energy.expected_revenue() if energy else 0)
    offers = reserve_curves(state, rounded)
    if energy:
        if offers and all(rules.gate(rules.energy) <= rules.gate(each.product) for each in offers):
            # What these reserves take is no longer spare for balancing energy.
            energy = energy.starting_at(state.having_bid(offers).lowest_price)
        steps_mw, bought_mw = programme.value(energy.steps), programme.value(energy.purchase)
        first, *others = energy_curve(state, energy, steps_mw, bought_mw)
        if storage:
            sold_mw = sum(programme.value(each) * sign for each, sign in added_mw[:STORAGE_TERMS])
            first = replace(first, storage_mw=block_mean(np.asarray(sold_mw), rules, rules.energy))
        offers = [first, *others, *offers]
    sold = state.closed.get(rules.energy, ())
    # Rounding the energy down can leave a reserve that is tied to it a step too large.
    offers = within_share_of_energy([*sold, *offers], rules, state.capacity_mw)[len(sold) :]
    return Plan(offers, expected, revenue, is_optimal), rounded


def _add_reserve(programme: Programme, state: GateState, pieces: Pieces, width_mw: Floats) -> Ints:
    """pieces of a slice <= its width, and all pieces <= the most that may be bid"""
    rules, name = state.day.rules, pieces.product
    most_mw = most_offered_mw(state, name)
    slices_mw = layers_mw(most_mw, block_mean(width_mw, rules, name))
    can_pay = pieces.revenue.mean(axis=0) >= -1e-9
    variables = programme.variables(
        f"{name}_pieces", np.minimum(pieces.most_mw, slices_mw[pieces.slice]) * can_pay
    )
    programme.earn(variables, pieces.revenue)
    nearness = np.maximum(state.day.clearing_price(name).max(axis=0), 0) / (
        np.abs(pieces.price) + 1
    )
    order = 1 + (pieces.slice + pieces.layer % STORAGE)[:, None] / LAYERS
    programme.add_to_objective(variables, OPTION * (1 + np.minimum(nearness, 1)) / order)
    programme.add(programme.constraints(f"{name}_slices", slices_mw)[pieces.slice], variables)
    return variables


def _share_the_wind(
    programme: Programme,
    state: GateState,
    reserves: Sequence[tuple[Pieces, Ints]],
    width_mw: Floats,
) -> None:
    """all reserves' pieces on a layer <= its secure part"""
    rules = state.day.rules
    blocks = [
        np.zeros(len(width_mw), np.int64),
        *(rules.block_of(each.product) for each, _ in reserves),
    ]
    # One row stands for all the periods in which no reserve starts a new block.
    first, _ = runs(np.sum(blocks, axis=0))
    secure_mw = layers_mw(np.minimum.reduceat(state.room_mw, first), width_mw[first])
    rows = programme.constraints("secure_layers", secure_mw)
    for pieces, variables in reserves:
        on_wind, block = pieces.layer != STORAGE, rules.block_of(pieces.product)[first]
        programme.add(
            rows[pieces.layer[on_wind]],
            variables[on_wind][:, block],
            rules.products[pieces.product].width,
        )


def _add_plant(
    programme: Programme,
    state: GateState,
    storage: StorageModel,
    reserves: Sequence[tuple[Pieces, Ints]],
) -> tuple[Terms, Floats | float]:
    """Storage, and the connection if it is limited.

    Returns the terms that they add to the energy which can be sold, and the part of their revenue
    that the wind would have earned without them.
    """
    assert state.storage
    outturn, rules = state.day.outturn, state.day.rules
    price, hours = outturn.day_ahead_price, outturn.hours
    storage.set_limits(
        state.grid.storage_limit_mw, state.expected_wind_mw * ~state.is_likely_stopped
    )
    # Charging from a running farm saves the fee on its sale. Beside a stopped one it pays a fee.
    fee = outturn.contract.trading_fee
    programme.earn(storage.discharge, state.margin_on_storage * hours)
    programme.earn(storage.charge, (np.where(state.runs, fee, -fee) - price) * hours)
    added_mw = add_storage_sales(programme, state, storage) if state.energy_is_open else []

    # storage's reserve = what it holds already + the pieces on it, in each direction
    held = programme.variables("held_on_storage", state.storage_holds_mw)
    programme.add_to_objective(held, LAST_RESORT * hours)
    rows = programme.constraints("reserve_on_storage", 0 * state.storage_holds_mw, 0)
    programme.add(rows, np.stack([storage.reserve, held]), SIGNS[:, None])
    shares = partial(
        call_shares,
        rules,
        state.storage,
        balancing=state.expected_calls,
        reserve_calls=state.expected_reserve_calls,
    )
    needs = partial(ReserveNeeds.of, rules, state.storage)
    storage.hold(held, needs(state.promised_mw), shares(state.promised_mw))
    for pieces, variables in reserves:
        on_storage = variables[pieces.layer == STORAGE][:, None, rules.block_of(pieces.product)]
        programme.add(rows, on_storage, -sides_of(rules, pieces.product))
        storage.hold(on_storage, needs({pieces.product: hours}), shares({pieces.product: hours}))
        programme.earn(on_storage, (state.recharging_cost(pieces.product) * hours)[:, None, None])
    if not state.grid.is_limited:
        return added_mw, 0.0

    is_stopped, wind_mw = state.is_likely_stopped, state.expected_wind_mw
    margin = state.margin * hours * ~is_stopped
    grid = GridModel(programme, storage, margin.mean(axis=0), is_stopped)
    grid.set_limits(state.grid, wind_mw + state.clipped_mw, state.secure_mw)
    programme.earn(grid.wind, margin)
    # wind's reserve = what it holds already + the pieces on it
    holds_mw = np.minimum(state.wind_holds_mw, state.secure_mw)
    rows = programme.constraints("reserve_on_wind", holds_mw, holds_mw)
    programme.add(rows, grid.wind_reserve)
    for pieces, variables in reserves:
        on_wind = variables[pieces.layer != STORAGE][:, rules.block_of(pieces.product)]
        programme.add(rows, on_wind, -rules.products[pieces.product].width)
    expected = programme.variables("expected_wind", wind_mw, wind_mw)
    added_mw += [(grid.wind, 1.0 * ~is_stopped), (expected, -1.0 * ~is_stopped)]
    return added_mw, margin @ wind_mw


def _within_share_of_energy(
    programme: Programme,
    state: GateState,
    reserves: Sequence[tuple[Pieces, Ints]],
    energy: EnergyVariables | None,
) -> None:
    """reserve <= share * energy, for a reserve that is tied to the energy bid"""
    rules = state.day.rules
    block = rules.block_of(rules.energy)
    sold_mw = offered_mw(state.closed.get(rules.energy, ()), rules, rules.energy)[block]
    for pieces, variables in reserves:
        if share := rules.products[pieces.product].max_share_of_energy:
            rows = programme.constraints("share_of_energy", share * sold_mw)
            programme.add(rows, variables[:, rules.block_of(pieces.product)])
            if energy:
                programme.add(rows, np.vstack([energy.cover, energy.steps])[:, block], -share)


def _on_whole_steps(
    programme: Programme, state: GateState, reserves: Sequence[tuple[Pieces, Ints]]
) -> None:
    """all pieces of a reserve = a whole number of its steps"""
    for pieces, variables in reserves:
        blocks = variables.shape[1]
        rows = programme.constraints("whole_steps", np.zeros(blocks), 0)
        programme.add(rows, variables)
        step_mw = state.day.rules.products[pieces.product].step_mw
        programme.add(rows, programme.integer_variables("step_count", blocks), -step_mw)
