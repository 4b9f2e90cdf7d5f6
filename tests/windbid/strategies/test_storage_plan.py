from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.helpers import DAY, dk1
from windbid.errors import SettingsError
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.markets.clearing import Award
from windbid.settings.home import parse_settings
from windbid.steps.schedules import _rebid, rebids_by_period
from windbid.storage import Storage
from windbid.strategies.storage_model import build_model
from windbid.strategies.storage_plan import StorageDay, plan_day_ahead, rebid_hour_ahead

seeds = st.integers(0, 10**6)
days = st.sampled_from([DAY, date(2017, 3, 26), date(2017, 10, 29)])
LOSSY = Storage(power_mw=3, energy_mwh=4, efficiency=0.9, loss_per_hour=0.02, min_soc=0.1)
IDEAL = Storage(power_mw=3, energy_mwh=1.5, efficiency=1)

# The thesis's Table 2, by hour: day-ahead forecast, hour-ahead forecast, day-ahead and hour-ahead bid.
TABLE_2 = np.array(
    [
        *(
            [5.9, 8.2, 1.2, 7.1],
            [4.2, 7.8, 0.8, 6.9],
            [6.9, 9.3, 1.4, 7.9],
            [12.4, 15.8, 2.5, 13.4],
        ),
        *(
            [17.3, 19.7, 3.5, 16.2],
            [14.8, 17.7, 7.9, 9.7],
            [21, 24.4, 11.3, 13.1],
            [16.4, 19.2, 8.8, 10.4],
        ),
        *(
            [19.8, 22, 9.1, 9.9],
            [15.7, 19, 6.9, 9.1],
            [13.5, 19.2, 5.6, 10.6],
            [17.7, 21.7, 7.9, 10.8],
        ),
        *(
            [19.8, 25.3, 10.6, 14.7],
            [14.2, 24.8, 7.6, 17.2],
            [15.7, 21.2, 8.4, 12.8],
            [8.4, 13.8, 4.5, 9.3],
        ),
        *([7.9, 14.3, 4.3, 10], [9.5, 14.7, 5.1, 9.6], [8.1, 13.8, 4.9, 8.9], [20, 13, 16, -3]),
        *([7.5, 5.2, 6, -0.8], [5.3, 10.1, 4.2, 5.9], [1.2, 1.4, 1, 0.5], [1.3, 6.4, 1, 5.4]),
    ]
)


def flat_day(storage=IDEAL):
    rules = dk1().rules_on(DAY)
    prices = {name: np.full(24, 30.0) for name in rules.products}
    return StorageDay(rules, 30, storage, True, prices, prices["day_ahead"])


def random_day(seed, day):
    """Negative prices, calm hours and large forecast errors all occur."""
    rng, rules = np.random.default_rng(seed), dk1().rules_on(day)
    count = len(rules.periods)
    prices = {name: rng.uniform(0, 40, count) for name in rules.reserves}
    prices["day_ahead"] = rng.normal(10, 30, count)
    forecast_mw = rng.uniform(-5, 30, count).clip(0)
    newer_mw = (forecast_mw + rng.normal(0, 6, count)).clip(0, 30)
    return StorageDay(rules, 30, LOSSY, True, prices, prices["day_ahead"]), forecast_mw, newer_mw


def test_the_hour_ahead_bids_of_table_2():
    older_mw, newer_mw, day_ahead_mw, printed_mw = TABLE_2.T
    committed = {
        "day_ahead": day_ahead_mw,
        "fcr_up": np.array([3.0, 3, 6, 3, 3, 3]),
        "fcr_down": np.array([3.1, 6, 6, 6, 6, 3]),
    }
    plan, _ = rebid_hour_ahead(flat_day(), committed, older_mw, newer_mw)
    np.testing.assert_allclose(plan["sold"] - plan["bought"], printed_mw, atol=0.15)
    assert np.flatnonzero(plan["bought"]).tolist() == [19, 20]
    assert not (plan["short_up"] + plan["short_down"]).any()


@given(seeds, days)
def test_energy_charge_and_reserve_all_balance(seed, when):
    day, forecast_mw, newer_mw = random_day(seed, when)
    bids, _ = plan_day_ahead(day, forecast_mw, forecast_mw)
    plan, _ = rebid_hour_ahead(day, bids, forecast_mw, newer_mw)
    traded_mw = bids["day_ahead"] + plan["sold"] - plan["bought"]
    made_mw = newer_mw - plan["wind_up"] + plan["discharge"] - plan["charge"]
    np.testing.assert_allclose(traded_mw, made_mw, atol=1e-4)

    stored_mwh, track = 2.0, []
    for charge_mw, discharge_mw in zip(plan["charge"], plan["discharge"], strict=True):
        track.append(stored_mwh := 0.98 * stored_mwh + 0.9 * charge_mw - discharge_mw / 0.9)
    np.testing.assert_allclose(plan["stored"], track, atol=1e-4)
    assert 0.4 - 1e-4 <= min(track) <= max(track) <= 4 + 1e-4
    assert track[-1] == pytest.approx(2, abs=1e-4)
    assert np.minimum(plan["charge"], plan["discharge"]).max() < 1e-5

    block = day.rules.block_of("fcr_up")
    assert np.bincount(block)[0] == len(block) - 20
    for side in ("up", "down"):
        held_mw = sum(plan[f"{who}_{side}"] for who in ("wind", "storage", "short"))
        np.testing.assert_allclose(held_mw, bids[f"fcr_{side}"][block], atol=1e-4)


@given(seeds, days)
def test_coordination_never_plans_less_profit(seed, when):
    day, forecast_mw, _ = random_day(seed, when)
    together, apart = (
        plan_day_ahead(replace(day, wind_gives_reserve=wind), forecast_mw, 0.7 * forecast_mw)[1]
        for wind in (True, False)
    )
    assert together >= apart - 1e-6


def test_arbitrage_earns_its_closed_form():
    day = flat_day(Storage(power_mw=1, energy_mwh=2, efficiency=0.9))
    price = np.r_[10, np.full(22, 20.0), 100]
    prices = {"day_ahead": price, "fcr_up": 0 * price, "fcr_down": 0 * price}
    _, profit = plan_day_ahead(
        replace(day, prices=prices, intraday_price=price), 0 * price, 0 * price
    )
    # The MWh above the midnight charge gives 0.9 and takes 1 / 0.9: one bought at 10, the rest at 20.
    assert profit == pytest.approx(90 - 10 - 20 * (1 / 0.9 - 1), abs=0.01)


def test_the_kept_model_equals_one_built_for_each_solve():
    day, forecast_mw, newer_mw = random_day(1, DAY)
    arguments = day, plan_day_ahead(day, forecast_mw, forecast_mw)[0], forecast_mw, newer_mw
    kept, rebuilt = rebid_hour_ahead(*arguments)[1], rebid_hour_ahead(*arguments, build_model)[1]
    np.testing.assert_allclose(kept, rebuilt, atol=1e-3)


def test_a_commitment_that_cannot_be_met_is_a_priced_shortfall():
    committed = {"day_ahead": np.zeros(24), "fcr_up": np.full(6, 5.0), "fcr_down": np.zeros(6)}
    plan, objectives = rebid_hour_ahead(flat_day(), committed, np.zeros(24), np.zeros(24))
    np.testing.assert_allclose(plan["short_up"], 2)
    assert -objectives[-1] == pytest.approx(24 * (3 * 30 - 2 * 3 * 30), abs=0.1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("min_soc = 0.6", "rising order"),
        ("efficiency = 1.1", "efficiency"),
        ("loss_per_hour = 0.5", "drains it faster"),
        ("ramp_mw_per_min = 0", "ramp_mw_per_min"),
    ],
)
def test_impossible_storage_is_refused(keys, cause):
    portfolio = 'market = "dk1"\nsites.a.capacity_mw = 9\n'
    with pytest.raises(SettingsError, match=cause):
        parse_settings(
            f"[portfolios.p]\n{portfolio}storage = {{ power_mw = 1, energy_mwh = 4, {keys} }}"
        )


def test_upward_reserve_beyond_the_secure_power_is_still_held_back_and_not_sold():
    """Of 8 MW, storage holds 3 and the wind 5, of which 2 are secure. That leaves 5 of its 10 to sell."""
    rules, one = dk1().rules_on(DAY), np.ones(24)
    settings = parse_settings('[portfolios.p]\nmarket = "dk1"\nsites.s.capacity_mw = 30')
    wind = [PowerOutlook(10 * one, np.array([0.1, 0.5]), np.outer(one, [2, 10]))]
    award = {"day_ahead": Award(4 * one, 40 * one), "fcr_up": Award(8 * one, 50 * one)}
    so_far = rebids_by_period(None, rules) | {"output_limit_mw": np.nan * one, "auction_mw": 0}
    plan = _rebid(award, wind, wind, 0.1, so_far, IDEAL, True, settings.portfolios["p"], rules)
    assert plan["storage_up_mw"] == pytest.approx(3)
    assert plan["intraday_mw"] - plan["storage_mw"] == pytest.approx(1)
