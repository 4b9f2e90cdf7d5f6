from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks.available_power import la_haute_borne, simulated
from benchmarks.farms import real_farm
from pipelines.examples.demo_world import power_pu
from tests.windbid.forecasts.test_forecasts import WORLD, lookup_in, source_rows
from windbid.control.options import Proof
from windbid.control.proof import judge_calls
from windbid.days import MINUTE, Periods
from windbid.forecasts.error_model import QUANTILES
from windbid.settings.home import parse_settings
from windbid.steps.available_power import gather_available_power
from windbid.steps.delivery_proof import prove_delivery
from windbid.steps.forecast_quantiles import quantile_rows
from windbid.steps.rows import DailyRows

MINUTES = Periods(np.arange(60) * MINUTE, np.arange(1, 61) * MINUTE)
CALL_MW = np.r_[np.zeros(5), np.full(30, 10.0), np.zeros(25)]
RAMPED_MW = np.interp(np.arange(60), [5, 20, 35, 49], [0, 10, 10, 0])


@pytest.mark.parametrize(
    ("minute", "change_mw", "phase"),
    [
        (0, 0, None),
        (25, -0.9, None),
        (25, -1.5, "provision"),
        (19, 2.5, "activation"),
        (48, -3, "deactivation"),
    ],
)
def test_a_call_passes_within_tolerance_in_each_phase(minute, change_mw, phase):
    (call,) = judge_calls(
        MINUTES, CALL_MW, RAMPED_MW + change_mw * (np.arange(60) == minute), Proof()
    )
    over = [
        name.removesuffix("_error_mw")
        for name, error in call.items()
        if name.endswith("error_mw") and error > 1
    ]
    assert (call["passed"], over) == (phase is None, [phase] if phase else [])


def test_a_call_with_missing_readings_is_not_proved():
    (call,) = judge_calls(
        MINUTES, CALL_MW, np.where(np.arange(60) == 25, np.nan, RAMPED_MW), Proof()
    )
    assert not call["passed"]


def test_a_short_call_without_any_response_fails():
    start = np.arange(60) * MINUTE
    call_mw = np.where((start >= 10 * MINUTE) & (start < 25 * MINUTE), 5.0, 0)
    (call,) = judge_calls(Periods(start, start + MINUTE), call_mw, np.zeros(60), Proof())
    assert not call["passed"]


def test_a_curtailed_farm_is_estimated_from_its_turbines_and_its_call_is_proved():
    settings = parse_settings(
        'portfolios.p = { market = "dk1", sites.coast = { capacity_mw = 12, turbines = ["A", "B"] } }'
    )
    speed_ms = WORLD["coast_ms"].where(WORLD.index < "2019-05-09", 10.0)
    call_mw = pd.Series(2.0 * (WORLD.index == "2019-05-10 11:00Z"), WORLD.index)
    turbines = [
        source_rows(values, series, 1, area=name)
        for name in "AB"
        for series, values in (
            ("wind_speed", speed_ms),
            ("wind_power", 6 * power_pu(speed_ms) - call_mw / 2),
        )
    ]
    available = gather_available_power(
        settings.portfolios, lookup_in(*turbines, source_rows(call_mw, "reserve_call", 1)), None
    )
    ((_, row),) = available[~available["method"].isin(["metered", "flat"])].iterrows()
    possible_mw = 12 * power_pu(np.array(10.0))
    assert (row["method"], row["power_mw"]) == ("estimated", pytest.approx(possible_mw, abs=0.1))

    forecast, rules = DailyRows(), settings.markets["dk1"].rules_on(date(2019, 5, 10))
    with forecast.attempt("p", rules.day) as rows:
        rows.append(
            {"site": "coast", **quantile_rows(rules, QUANTILES, np.tile(10 * QUANTILES, (24, 1)))}
        )
    (proof,) = (
        prove_delivery(available, forecast.frame(), settings, [rules.day])
        .frame()
        .to_dict("records")
    )
    assert proof["passed"]
    assert proof["spilled_mwh"] == pytest.approx(4 * (possible_mw - 1), abs=0.1)


def test_la_haute_borne_is_estimated_to_about_one_per_cent(data):
    bias_pct, error_pct = la_haute_borne()
    assert abs(bias_pct) < 1
    assert error_pct < 1.5


def test_wake_correction_halves_the_bias_of_simulated_curtailment(data, tmp_path):
    results = simulated(real_farm("lillgrund", data, tmp_path), 1500)
    assert abs(results["wake-corrected"][0]) < results["summed curves"][0] / 2
