"""Hindsight's search over narrowed markets, beside the integer programme on the whole ones."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.helpers import DAY, dk1, random_outturn
from windbid.markets.activation import Regulating
from windbid.markets.model import Market
from windbid.markets.reserve_calls import ReserveCalls
from windbid.plant.commitments import sides_of
from windbid.settlement.contracts import Contract, Support
from windbid.strategies.base import Auction
from windbid.strategies.foresight_milp import _Model, solve_stretch
from windbid.strategies.foresight_search import try_all
from windbid.strategies.foresight_stretch import stretches

CAPACITY_MW = 5
TODAY = date(2026, 2, 11)
BALANCING = ["mfrr_up", "mfrr_down", "afrr_up", "afrr_down", "mfrr_up_energy", "mfrr_down_energy"]
MARKETS = [
    dk1().rules_on(DAY),
    dk1().rules_on(date(2025, 6, 1)),
    dk1(fcr={"block_minutes": 60}).trading(["fcr", *BALANCING[:2]]).rules_on(TODAY),
    dk1().trading(BALANCING).rules_on(TODAY),
    Market(preset="no1").rules_on(date(2025, 6, 1)),
]


def random_stretch(seed, rules):
    rng, count = np.random.default_rng(seed), len(rules.periods)
    outturn, level = random_outturn(rng, rules, CAPACITY_MW), rng.choice([0, 60])
    support = Support(kind="premium", price=float(rng.choice([0, 20])))
    contract = Contract(2, support, *rng.choice([0, 0.5], 2), can_curtail=rng.random() < 0.8)
    outturn = replace(
        outturn,
        available_mw=outturn.available_mw * rng.choice([0.4, 1]),
        surplus_price=outturn.surplus_price + level,
        deficit_price=outturn.deficit_price + level,
        contract=contract,
        price_impact=0 if rules.balancing else rng.choice([0, 2]),
    )
    auctions = {
        name: Auction(
            rng.uniform(-2, rng.choice([10, 90]), count),
            rng.choice([0, 1.5, 2, np.inf], len(rules.blocks(name))),
            ReserveCalls(
                rng.choice([0, 0.4]) * sides_of(rules, name) * rng.random((2, count)),
                rng.normal(30, 40, (2, count)),
            ),
        )
        for name in rules.reserves
    }
    regulating = {
        name: Regulating(
            rng.normal(20, 60, count),
            rng.choice([0, 0, 1.5, np.inf], count),
            rng.choice([0.3, 1], count),
        )
        for name in rules.balancing
    }
    return next(stretches(rules, CAPACITY_MW, outturn, auctions, regulating))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(MARKETS))
def test_the_search_and_the_solver_find_the_same_optimum(seed, rules):
    stretch = random_stretch(seed, rules)
    narrowed = stretch.narrowed()
    _, best = solve_stretch(stretch)
    assert try_all(narrowed)[1] == pytest.approx(best, abs=0.01)
    plan, found = solve_stretch(narrowed)
    assert found == pytest.approx(best, abs=0.01)
    for name in rules.reserves:
        assert (plan[name] <= [each[-1] for each in narrowed.choices_mw(name)]).all()


def test_a_coefficient_that_is_only_rounding_noise_does_not_stop_hindsight():
    model = _Model()
    model.silent()
    output, called = model.addVariable(), model.addVariable(ub=5)
    model.addConstr(output + 0.3 * called - (0.1 + 0.2) * called + 1e-12 * called <= 2)
    model.maximize(output + called)
    assert model.getObjectiveValue() == pytest.approx(7)
