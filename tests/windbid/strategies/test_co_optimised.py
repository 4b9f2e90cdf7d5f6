from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.helpers import DAY, dk1
from windbid.days import HOUR
from windbid.forecasts.pooling import POOLED
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.markets.model import Market
from windbid.scenarios.prices import SPREAD_TRUST, price_scenarios
from windbid.strategies.co_optimised import CoOptimised
from windbid.strategies.energy_curve import risk_averse_mw, scenario_revenue
from windbid.strategies.gates import walk_gates
from windbid.strategies.joint_day import JointDay, Position
from windbid.strategies.outlook import Outlook
from windbid.timeline import Timeline

seeds = st.integers(0, 10**6)
PRICES = {
    "day_ahead_price": 30,
    "up_regulation_price": 36,
    "down_regulation_price": 27,
    "fcr_up_capacity_price": 35,
    "fcr_down_capacity_price": 2,
}


def outlook(seed=0, market=None, prices=PRICES, noise=0.0, count=280):
    """A month of hourly prices before the day, and normal power around a random forecast."""
    rng, rules = np.random.default_rng(seed), (market or dk1()).rules_on(DAY)
    point_mw = rng.uniform(8, 22, len(rules.periods))
    power_mw = (point_mw + rng.normal(0, 3, (count, len(point_mw)))).clip(0, 30)
    start = rules.periods.start[0] - HOUR * np.arange(24 * 30, 0, -1)
    history = {
        series: Timeline(start, start + HOUR, price + noise * rng.normal(size=len(start)), start)
        for series, price in prices.items()
    }
    low = PowerOutlook(point_mw, POOLED, np.quantile(power_mw, POOLED, axis=0).T)
    return Outlook(
        rules,
        30,
        point_mw,
        {"learnt": low},
        {},
        draws=lambda _: SimpleNamespace(power_mw={"waked_mw": power_mw}, activation=None),
        known_prices=lambda series: history.get(series, Timeline.empty()),
    )


def bid(strategy, view):
    return walk_gates(strategy, view.rules, lambda _: view).offers


def taken_mw(offers, product, price):
    return sum(o.quantity_mw * (o.price <= price) for o in offers if o.product == product)


def test_energy_is_the_newsvendors_quantile_and_stops_at_negative_prices():
    day = outlook(market=dk1(fcr_up={"enabled": False}, fcr_down={"enabled": False}))
    offers = bid(CoOptimised(), day)
    wanted_mw = np.quantile(
        day.draws(0).power_mw["waked_mw"], (4.5 - 1.5 * SPREAD_TRUST) / (3 + 6), axis=0
    )
    np.testing.assert_allclose(taken_mw(offers, "day_ahead", 30), wanted_mw, atol=0.25)
    assert not taken_mw(offers, "day_ahead", -0.01).any()


def test_reserve_asks_its_opportunity_cost():
    offers = bid(CoOptimised(), outlook())
    first_up, first_down = (
        next(o for o in offers if o.product == f"fcr_{s}") for s in ("up", "down")
    )
    assert (first_up.price >= 30 - 4.5).all()
    assert (first_up.price <= 38).all()
    assert first_down.price.min() <= 0.02


def test_a_published_energy_price_moves_only_the_later_reserve_bids():
    before = outlook()

    def known(series):
        past = before.known_prices(series)
        if series != "day_ahead_price":
            return past
        start = np.r_[past.start, before.rules.periods.start]
        return Timeline(start, start + HOUR, np.r_[past.value, np.full(24, 80.0)], start)

    published = replace(before, known_prices=known)
    cheap = bid(CoOptimised(), before)
    dear = walk_gates(
        CoOptimised(),
        before.rules,
        lambda gate: before if gate == before.rules.first_gate else published,
    ).offers
    np.testing.assert_array_equal(*(taken_mw(each, "day_ahead", 30) for each in (cheap, dear)))
    assert taken_mw(cheap, "fcr_up", 60).all()
    assert not taken_mw(dear, "fcr_up", 60).any()


def test_paid_as_bid_it_asks_near_the_marginal_price():
    prices = {
        "day_ahead_price": 30,
        "afrr_up_capacity_price": 50,
        "afrr_up_capacity_price_marginal": 70,
    }
    offers = bid(CoOptimised(), outlook(market=Market(preset="germany"), prices=prices))
    assert taken_mw(offers, "afrr_up", 70).all()
    assert not taken_mw(offers, "afrr_up", 69).any()


@given(seeds, st.lists(st.floats(0.9, 0.999), min_size=2, max_size=2).map(sorted))
def test_a_higher_delivery_probability_never_raises_the_reserve(seed, levels):
    day = outlook(seed, dk1(fcr_up={"max_mw": 30}), noise=5)
    loose, strict = (CoOptimised(delivery_probability=level) for level in levels)
    assert (strict.may_offer_mw(day, "fcr_up") <= loose.may_offer_mw(day, "fcr_up")).all()
    offered_mw = taken_mw(bid(strict, day), "fcr_up", np.inf)
    assert np.all(offered_mw <= strict.may_offer_mw(day, "fcr_up") + 1e-6)


@settings(max_examples=12)
@given(seeds)
def test_more_risk_aversion_never_worsens_the_planned_cvar(seed):
    view = outlook(seed, noise=1, count=56)
    prices = price_scenarios(view.known_prices, view.rules)
    day = JointDay.of(view, prices, view.draws(0).power_mw["waked_mw"], None)
    position, found = Position.empty(day), []
    for aversion in (0, 0.3, 0.7, 1):
        energy_mw = risk_averse_mw(day, position, 0 * day.power_mw, aversion, 0.2)
        revenue = scenario_revenue(day, position, 0 * day.power_mw, energy_mw).sum(axis=1)
        order = np.argsort(revenue)
        inside = np.diff(np.minimum(np.cumsum(day.weight[order]), 0.2), prepend=0)
        found.append((inside @ revenue[order] / 0.2, day.weight @ revenue))
    cvar, mean = np.diff(found, axis=0).T
    assert (cvar >= -1e-3).all()
    assert (mean <= 1e-3).all()
    assert cvar.sum() > 0


def test_risk_aversion_lowers_the_energy_bids():
    neutral, averse = (
        taken_mw(bid(CoOptimised(risk_aversion=each), outlook(count=56)), "day_ahead", 99).sum()
        for each in (0, 1)
    )
    assert averse < neutral
    assert averse == pytest.approx(neutral, rel=0.3)
