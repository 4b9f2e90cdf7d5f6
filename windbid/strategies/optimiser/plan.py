"""The best use of each MW over the scenarios: energy, every reserve and storage in one programme."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from windbid.arrays import Floats, Ints, runs
from windbid.markets.offers import TOLERANCE_MW, Offer, block_mean, offered_mw
from windbid.strategies.optimiser.curves import (
    Rounded,
    energy_curve,
    most_offered_mw,
    reserve_curves,
    round_reserves,
)
from windbid.strategies.optimiser.energy import EnergyVariables, add_energy
from windbid.strategies.optimiser.pieces import (
    LAYERS,
    STORAGE,
    Pieces,
    layer_width_mw,
    layers_mw,
    reserve_pieces,
)
from windbid.strategies.optimiser.programme import Programme
from windbid.strategies.optimiser.standing import Standing
from windbid.strategies.optimiser.storage import StorageVariables, add_storage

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


def plan_open_products(
    standing: Standing, aversion: float = 0.0, tail: float = 0.1, time_limit_s: float = 60.0
) -> Plan:
    width_mw = layer_width_mw(standing)
    solve = partial(_solve, standing, width_mw, aversion, tail, time_limit_s)
    plan, rounded = solve([reserve_pieces(standing, n, width_mw) for n in standing.open_reserves])
    served = _as_served(standing, width_mw, plan, rounded)
    overrated = sum(
        ((pieces.revenue - truer.revenue).mean(axis=0) * mw).sum()
        for (pieces, mw), truer in zip(rounded.chosen, served, strict=True)
        if truer is not pieces
    )
    return solve(served)[0] if overrated > ROUNDING * abs(plan.expected_revenue) else plan


def _as_served(standing: Standing, width_mw: Floats, plan: Plan, rounded: Rounded) -> list[Pieces]:
    """The pieces again, for a plan that lays upward reserve over a downward one that is dearer to miss."""
    rules = standing.day.rules
    downward = [each for each in plan.offers if rules.products[each.product].direction == "down"]
    holding = {
        pieces.product: (mw * (pieces.layer != STORAGE)[:, None])[:, rules.block_of(pieces.product)]
        for pieces, mw in rounded.chosen
        if rules.products[pieces.product].holds_back
    }
    held_mw = sum(rules.products[name].width * mw.sum(axis=0) for name, mw in holding.items())
    is_over = np.arange(LAYERS + 1)[:, None] * width_mw >= held_mw - TOLERANCE_MW
    beneath = cache(lambda: standing.having_bid(downward).cost_of_missing_down[:, None] * is_over)
    return [
        reserve_pieces(standing, pieces.product, width_mw, beneath())
        if downward and (holding.get(pieces.product, 0) * is_over[pieces.layer]).any()
        else pieces
        for pieces, _ in rounded.chosen
    ]


def _solve(
    standing: Standing,
    width_mw: Floats,
    aversion: float,
    tail: float,
    time_limit_s: float,
    open_pieces: Sequence[Pieces],
) -> tuple[Plan, Rounded]:
    day, rules = standing.day, standing.day.rules
    programme = Programme(len(day.auction_day))
    reserves = [(each, _add_reserve(programme, standing, each, width_mw)) for each in open_pieces]
    _share_the_wind(programme, standing, reserves, width_mw)
    storage, energy, fixed_revenue = None, None, standing.revenue()
    if standing.storage:
        price, hours = day.outturn.day_ahead_price, day.outturn.hours
        storage = add_storage(programme, standing.storage, standing.storage_holds_mw, price, hours)
        _share_the_storage(programme, standing, reserves, storage)
    if standing.energy_is_open:
        held = [each for each in reserves if rules.products[each[0].product].holds_back]
        energy = add_energy(programme, standing, held, storage)
        fixed_revenue = fixed_revenue + energy.fixed_revenue
    _within_share_of_energy(programme, standing, reserves, energy)
    if aversion:
        programme.weigh_risk(fixed_revenue, aversion, tail)

    def solved() -> Rounded:
        programme.solve(time_limit_s)
        return round_reserves(standing, [(pieces, programme.value(mw)) for pieces, mw in reserves])

    rounded = solved()
    if rounded.stranded > ROUNDING * abs((fixed_revenue + programme.revenue()).mean()):
        _on_whole_steps(programme, standing, reserves)
        rounded = solved()

    revenue = fixed_revenue + programme.revenue()
    expected = float(revenue.mean()) + (energy.expected_revenue() if energy else 0)
    offers = reserve_curves(standing, rounded)
    if energy:
        if offers and all(rules.gate(rules.energy) <= rules.gate(each.product) for each in offers):
            # What these reserves take is no longer spare for balancing energy.
            energy = energy.starting_at(standing.having_bid(offers).lowest_price)
        offers = [*energy_curve(standing, energy, programme.value(energy.steps)), *offers]
    return Plan(offers, expected, revenue), rounded


def _add_reserve(
    programme: Programme, standing: Standing, pieces: Pieces, width_mw: Floats
) -> Ints:
    """pieces of a slice <= its width, and all pieces <= the most that may be bid"""
    rules, name = standing.day.rules, pieces.product
    most_mw = most_offered_mw(standing, name)
    slices_mw = layers_mw(most_mw, block_mean(width_mw, rules, name))
    can_pay = pieces.revenue.mean(axis=0) >= -1e-9
    variables = programme.variables(np.minimum(pieces.most_mw, slices_mw[pieces.slice]) * can_pay)
    programme.earn(variables, pieces.revenue)
    nearness = np.maximum(standing.day.clearing_price(name).max(axis=0), 0) / (
        np.abs(pieces.price) + 1
    )
    order = 1 + (pieces.slice + pieces.layer % STORAGE)[:, None] / LAYERS
    programme.prefer(variables, OPTION * (1 + np.minimum(nearness, 1)) / order)
    programme.add(programme.rows(slices_mw)[pieces.slice], variables)
    return variables


def _share_the_wind(
    programme: Programme,
    standing: Standing,
    reserves: Sequence[tuple[Pieces, Ints]],
    width_mw: Floats,
) -> None:
    """all reserves' pieces on a layer <= its secure part"""
    rules = standing.day.rules
    blocks = [
        np.zeros(len(width_mw), np.int64),
        *(rules.block_of(each.product) for each, _ in reserves),
    ]
    # One row stands for all the periods in which no reserve starts a new block.
    first, _ = runs(np.sum(blocks, axis=0))
    rows = programme.rows(layers_mw(np.minimum.reduceat(standing.room_mw, first), width_mw[first]))
    for pieces, variables in reserves:
        on_wind, block = pieces.layer != STORAGE, rules.block_of(pieces.product)[first]
        programme.add(
            rows[pieces.layer[on_wind]],
            variables[on_wind][:, block],
            rules.products[pieces.product].width,
        )


def _share_the_storage(
    programme: Programme,
    standing: Standing,
    reserves: Sequence[tuple[Pieces, Ints]],
    storage: StorageVariables,
) -> None:
    """storage's reserve = what it holds already + the pieces on it, in each direction"""
    rules = standing.day.rules
    sides = zip(("up", "down"), (storage.up, storage.down), standing.storage_holds_mw, strict=True)
    for direction, holds, already_mw in sides:
        rows = programme.rows(already_mw, already_mw)
        programme.add(rows, holds)
        for pieces, variables in reserves:
            if rules.products[pieces.product].direction in (direction, "symmetric"):
                programme.add(
                    rows, variables[pieces.layer == STORAGE][:, rules.block_of(pieces.product)], -1
                )


def _within_share_of_energy(
    programme: Programme,
    standing: Standing,
    reserves: Sequence[tuple[Pieces, Ints]],
    energy: EnergyVariables | None,
) -> None:
    """reserve <= share * energy, for a reserve that is tied to the energy bid"""
    rules = standing.day.rules
    block = rules.block_of(rules.energy)
    sold_mw = offered_mw(standing.closed.get(rules.energy, ()), rules, rules.energy)[block]
    for pieces, variables in reserves:
        if share := rules.products[pieces.product].max_share_of_energy:
            rows = programme.rows(share * sold_mw)
            programme.add(rows, variables[:, rules.block_of(pieces.product)])
            if energy:
                programme.add(rows, energy.steps[:, block], -share)


def _on_whole_steps(
    programme: Programme, standing: Standing, reserves: Sequence[tuple[Pieces, Ints]]
) -> None:
    """all pieces of a reserve = a whole number of its steps"""
    for pieces, variables in reserves:
        blocks = variables.shape[1]
        rows = programme.rows(np.zeros(blocks), 0)
        programme.add(rows, variables)
        step_mw = standing.day.rules.products[pieces.product].step_mw
        programme.add(rows, programme.whole_numbers(blocks), -step_mw)
