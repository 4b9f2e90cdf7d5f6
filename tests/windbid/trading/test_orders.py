"""Intraday curves: their steps, their rows, and what an auction makes of them."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windbid.documents.curve_orders import curve_points
from windbid.documents.orders import Bid, Limits
from windbid.markets.clearing import RealAward
from windbid.markets.model import Market
from windbid.markets.orders import Order, clear_auction
from windbid.trading.ledger import Ledger

RULES = Market(preset="dk2").trading(["ida1"]).rules_on(date(2026, 3, 29))
NAN = np.nan
# 10 MW are sold and 12 expected: buy all back below 0, and sell 2 more from there.
BOTH_SIDES = Order(
    np.array([[0.0], [2], [-10]]), np.array([[NAN], [0], [-0.01]]), {"stops_below": 0}
)


@given(st.integers(0, 10**6))
def test_a_curve_is_the_same_as_steps_as_rows_and_as_the_exchange_reads_it(seed):
    rng, rules = np.random.default_rng(seed), RULES
    net_mw = np.sort(rng.integers(-5, 6, (4, 92)), axis=0) / 10
    edges = np.cumsum(rng.integers(2, 900, (3, 92)), axis=0) / 100 - 9
    offer = Order.of_curve(net_mw, edges)
    (ledger := Ledger(rules)).post("order", "ida1", offer)
    (part,) = ledger.rows()
    rows = {name: np.full(len(part["price"]), each) for name, each in part.items()}
    stored = Ledger.of_rows(rows, rules, "").get("order", "ida1")
    for price in (*edges.round(2), *(edges - 0.01).round(2)):
        wanted_mw = np.take_along_axis(net_mw, (price >= edges.round(2)).sum(axis=0)[None], axis=0)[
            0
        ]
        np.testing.assert_allclose(
            [offer.traded_mw(price), stored.traded_mw(price)], [wanted_mw] * 2
        )
    bids = [Bid(0, 1, *step, 0) for step in zip(offer.mw[:, 0], offer.price[:, 0], strict=True)]
    for price, volume in curve_points(bids, Limits((1, -1), 0.1, 0.1, 9, -99, 99, 0.01)):
        assert -volume == pytest.approx(offer.traded_mw(np.full(92, price))[0])


@pytest.mark.parametrize(
    ("published", "real", "wanted"),
    [
        (30, None, (2, 30, False)),
        (0, None, (2, 0, False)),
        (-0.01, None, (-10, -0.01, True)),
        (-4000, None, (-10, -50.01, True)),
        (4000, None, (2, 90, False)),
        (NAN, None, (2, NAN, False)),
        (-4000, (10, NAN, -10), (-10, -4000, True)),
        (NAN, (10, -3, NAN), (-10, -3, True)),
        (-3, (10, NAN, NAN), (-10, -3, True)),
        (30, (2, NAN, NAN), (2, 30, False)),
        (NAN, (10, NAN, -10), (-10, NAN, True)),
        (-3, (0, NAN, NAN), (0, -3, False)),
    ],
)
def test_the_farm_stops_only_if_its_energy_was_bought_back(published, real, wanted):
    """A real result is its size, its price, and its signed MW if the side was stated."""
    stated = real and RealAward(*np.array(real, float)[:, None])
    trade = clear_auction(
        BOTH_SIDES, np.zeros(1, bool), np.full(1, published, float), np.full(1, 40.0), stated, 50
    )
    assert (trade.mw[0], trade.price[0], trade.stopped[0]) == pytest.approx(wanted, nan_ok=True)
    assert trade.is_cut[0] == (abs(published) == 4000 and not real)


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_thin_auction_or_a_rejection_changes_nothing_that_the_price_leaves_alone(is_stopped):
    rng, count = np.random.default_rng(0), 500
    net_mw = np.sort(rng.integers(-20, 20, (2, count)), axis=0).astype(float)
    order = Order.of_curve(net_mw, np.zeros((1, count))).having(stops_below=np.zeros(count))
    stopped, day_ahead = np.full(count, is_stopped), np.full(count, 40.0)
    price = rng.choice([-30.0 if is_stopped else 30.0, NAN], count)
    rejected = RealAward(np.zeros(count), price, np.zeros(count))
    for real, depth_mw in ((None, rng.choice([0, 0.2, 5], count)), (rejected, np.inf)):
        trade = clear_auction(order, stopped, price, day_ahead, real, depth_mw=depth_mw)
        assert (trade.stopped == is_stopped).all()


def test_without_a_price_a_stopped_farm_stays_so_and_a_step_at_any_price_is_never_cut():
    restart = Order(np.array([[0.0], [12]]), np.array([[NAN], [0]]), {"stops_below": 0})
    trade = clear_auction(restart, np.ones(1, bool), np.full(1, NAN), np.full(1, 0.5))
    assert (trade.mw[0], trade.stopped[0]) == (0, True)
    plain = clear_auction(
        Order.single(np.ones(1)), trade.stopped, np.full(1, 900.0), np.ones(1), None, 50
    )
    assert (plain.price[0], plain.stopped[0]) == (900, True)
