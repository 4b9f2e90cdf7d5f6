"""The energy offer curve: nothing below cost, and more as the price makes reserve less attractive."""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np

from windbid.arrays import Floats, sum_by
from windbid.markets.offers import Offer, block_mean, round_down_mw, round_nearest_mw
from windbid.settlement.reserves import reserve_terms
from windbid.strategies.joint_day import JointDay, Position
from windbid.strategies.solving import KeptModel

PRICE_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
TIME_LIMIT_S = 60.0


def column_quantile(values: Floats, level: Floats | float) -> Floats:
    at = np.minimum(np.asarray(level * len(values), int), len(values) - 1)
    return np.asarray(np.sort(values, axis=0)[at, np.arange(values.shape[1])])


def held_position(
    day: JointDay, offers: Mapping[str, list[Offer]], later: Collection[str], day_ahead: Floats
) -> tuple[Position, Floats]:
    """Each scenario's position and hourly reserve income, if energy cleared at this price.

    Upward reserve that is bid after energy has cleared will ask that much more or less.
    """
    position, income, rules = Position.empty(day), np.zeros_like(day.power_mw), day.rules
    change = np.maximum(day.contract.margin(day_ahead), 0) - day.weight @ np.maximum(day.margin, 0)
    for name, product in rules.reserves.items():
        if offers.get(name):
            dearer = block_mean(change, rules, name) * (name in later and product.holds_back)
            awarded_mw = day.cleared_mw(offers[name], dearer)
            position, missing_mw = position.serving(day, name, awarded_mw)
            terms = reserve_terms(
                product, day.prices[rules.series(name)], day.day_ahead_price, day.activation
            )
            income += awarded_mw * terms.income - missing_mw * terms.cost_of_missing
    return position, income


def neutral_mw(day: JointDay, output_mw: Floats) -> Floats:
    """By block, the quantile of output at which a further MW's surplus and deficit cost the same."""
    level = day.surplus_discount / (day.surplus_discount + day.deficit_premium)
    return block_mean(column_quantile(output_mw, level), day.rules, day.rules.energy)


def scenario_revenue(
    day: JointDay, position: Position, income: Floats, energy_mw: Floats
) -> Floats:
    """By scenario and period."""
    sold = position.selling(energy_mw[day.rules.block_of(day.rules.energy)])
    return np.asarray((sold.output_value(day) + income) * day.rules.periods.hours)


@lru_cache(maxsize=4)
def _risk_model(
    scenarios: int,
    block_of: tuple[int, ...],
    spreads: tuple[tuple[float, float], ...],
    trades: bytes,
) -> KeptModel:
    """CVaR = the highest value of: threshold - mean(loss beyond it) / tail."""
    import pyomo.environ as pyo

    m, periods = pyo.ConcreteModel(), range(len(block_of))
    active = np.frombuffer(trades, bool).reshape(scenarios, -1)
    m.energy, m.threshold = pyo.Var(sorted(set(block_of))), pyo.Var()
    m.output, m.surplus, m.deficit = (
        pyo.Var(range(scenarios), periods, bounds=(0, None)) for _ in range(3)
    )
    m.base, m.revenue, m.beyond = (
        pyo.Var(range(scenarios), bounds=(low, None)) for low in (None, None, 0)
    )
    m.rules = pyo.ConstraintList()
    for s in range(scenarios):
        for t in periods:
            m.rules.add(m.energy[block_of[t]] + m.surplus[s, t] - m.deficit[s, t] == m.output[s, t])
        cost = sum(
            spreads[t][0] * m.surplus[s, t] + spreads[t][1] * m.deficit[s, t]
            for t in periods
            if active[s, t]
        )
        m.rules.add(m.revenue[s] == m.base[s] - cost)
        m.rules.add(m.beyond[s] >= m.threshold - m.revenue[s])
    return KeptModel(m)


def risk_averse_mw(
    day: JointDay, position: Position, income: Floats, aversion: float, tail: float
) -> Floats:
    """The energy bids that maximise (1 - aversion) * expected revenue + aversion * CVaR over the day."""
    rules, hours = day.rules, day.rules.periods.hours
    spreads = tuple(
        zip(
            (day.surplus_discount * hours).tolist(),
            (day.deficit_premium * hours).tolist(),
            strict=True,
        )
    )
    trades = day.runs.tobytes()
    kept = _risk_model(
        len(day.weight), tuple(rules.block_of(rules.energy).tolist()), spreads, trades
    )
    kept.bound("energy", 0, day.capacity_mw)
    kept.bound("output", position.output_mw)
    kept.bound("base", ((position.output_value(day) + income) * hours).sum(axis=1))
    kept.cost("revenue", -max(1 - aversion, 1e-6) * day.weight)
    kept.cost("threshold", -aversion)
    kept.cost("beyond", aversion * day.weight / tail)
    kept.solve(f"the {len(hours)} periods from 00:00 to 24:00", TIME_LIMIT_S)
    return kept.get("energy")


def energy_offers(
    day: JointDay,
    reserves: Mapping[str, list[Offer]],
    later: Collection[str],
    aversion: float,
    tail: float,
) -> list[Offer]:
    rules, product = day.rules, day.rules.products[day.rules.energy]
    position, income = held_position(day, reserves, later, day.day_ahead_price)
    single_mw = neutral_mw(day, position.output_mw)
    shift_mw = risk_averse_mw(day, position, income, aversion, tail) - single_mw if aversion else 0
    revenue = day.weight @ scenario_revenue(day, position, income, single_mw + shift_mw)
    floor = np.full(len(single_mw), day.contract.lowest_price)
    offers: list[Offer] = []
    below_mw, asked, previous = np.zeros(len(floor)), floor - 0.01, None
    for level in PRICE_LEVELS if later else (0.5,):
        price = np.maximum(column_quantile(day.day_ahead_price, level), day.contract.lowest_price)
        wanted_mw = (
            neutral_mw(day, held_position(day, reserves, later, price)[0].output_mw) + shift_mw
        )
        quantity_mw = round_down_mw(
            round_nearest_mw(wanted_mw, product, day.capacity_mw) - below_mw,
            product,
            day.capacity_mw,
        )
        # Each step starts half way from the price level before it.
        start = (
            floor if previous is None else block_mean((price + previous) / 2, rules, rules.energy)
        )
        asked = np.maximum(start, asked + 0.01).round(2)
        planned = None if offers else sum_by(rules.block_of(rules.energy), revenue)
        offers.append(Offer(rules.energy, quantity_mw, asked, planned))
        below_mw, previous = below_mw + quantity_mw, price
    return offers
