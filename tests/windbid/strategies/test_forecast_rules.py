from datetime import date

import numpy as np
from scipy.stats import norm

from tests.support.helpers import DAY, dk1
from windbid.days import HOUR, day_periods
from windbid.forecasts.error_model import QUANTILES, fit_errors
from windbid.forecasts.prices import same_hour_mean
from windbid.strategies.forecast_rules import ConstantReserve, PointForecast, ProportionalReserve
from windbid.strategies.outlook import Outlook
from windbid.timeline import Timeline

FORECAST_MW = np.repeat([0.0, 2, 7, 12.34, 20, 30], 4) + np.tile([0, 1, 1, 0], 6) * (
    np.arange(24) < 20
)


def offers(strategy, day=DAY, **prices):
    outlook = Outlook(dk1().rules_on(day), 30, FORECAST_MW, {}, prices)
    return {offer.product: offer.quantity_mw.tolist() for offer in strategy.bid(outlook)}


def test_the_point_forecast_is_sold_to_the_nearest_step():
    assert offers(PointForecast()) == {"day_ahead": FORECAST_MW.round(1).tolist()}


def test_proportional_reserve_is_a_share_of_each_blocks_lowest_forecast():
    bids = offers(ProportionalReserve(share=0.25))
    assert bids["fcr_up"] == [0, 0.5, 1.7, 3.0, 5, 6]
    np.testing.assert_allclose(
        bids["day_ahead"] + np.repeat(bids["fcr_up"], 4), FORECAST_MW, atol=0.05
    )


def test_constant_reserve_comes_from_above_the_threshold():
    assert offers(ConstantReserve(reserve_mw=4, threshold=0.2))["fcr_up"] == [0, 0, 1, 4, 4, 4]


def test_a_symmetric_reserve_is_at_most_half_the_forecast():
    assert offers(ProportionalReserve(share=1), date(2022, 6, 1))["fcr"] == [0, 1, 3, 6, 10, 15]


def test_a_price_aware_rule_offers_only_where_reserve_beats_energy():
    prices = {
        "day_ahead_price": np.full(24, 30.0),
        "fcr_up_capacity_price": np.repeat([40.0, 20] * 3, 4),
    }
    assert offers(ProportionalReserve(price_aware=True), **prices)["fcr_up"] == [0, 0, 0.7, 0, 2, 0]


def test_learnt_quantiles_match_errors_that_grow_with_the_forecast():
    rng = np.random.default_rng(0)
    forecast = rng.uniform(0, 30, 60_000)
    model = fit_errors(forecast, forecast + rng.normal(0, 0.1 * forecast), 30)
    levels = np.array([10.0, 20.0])
    expected = levels[:, None] * (1 + 0.1 * norm.ppf(QUANTILES))
    np.testing.assert_allclose(model.quantiles_mw(levels)[:, 6:-4], expected[:, 6:-4], atol=0.15)
    everywhere = model.quantiles_mw(np.linspace(0, 30, 200))
    assert (np.diff(everywhere) >= 0).all()
    assert 0 <= everywhere.min() <= everywhere.max() <= 30


def test_a_price_forecast_is_the_last_weeks_mean_of_the_same_hour():
    periods = day_periods(DAY, 60)
    start = np.arange(-8 * 24, 0) * HOUR + periods.start[0]
    price = np.tile(np.arange(24.0), 8) + np.repeat([1000, 1, 2, 3, 4, 5, 6, 7], 24)
    np.testing.assert_allclose(
        same_hour_mean(Timeline(start, start + HOUR, price, start), periods), np.arange(24) + 4
    )
