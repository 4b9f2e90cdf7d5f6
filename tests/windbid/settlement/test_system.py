import numpy as np
import pandas as pd
import pytest

from windbid.settings.system import SystemStudy
from windbid.settlement.evaluation import gain_interval_pct
from windbid.settlement.system_rule import SystemHours, remunerate
from windbid.steps.system_impact import study_system


@pytest.mark.parametrize(
    ("wind_mw", "imbalance_mw", "correction"),
    [
        (120, 5, 0),
        (120, -5, 5 * 30),
        (120, -50, 20 * 30),
        (90, -5, 20 * 30 - 10 * (40 + 30)),
        (15, -5, 15 * 30 - 80 * (40 + 30) - 5 * 0.2 * 40),
        (70, 5, -10 * (40 + 30)),
        (90, 0, 0),
    ],
)
def test_each_branch_of_the_remuneration_rule(wind_mw, imbalance_mw, correction):
    hours = SystemHours(*np.array([[wind_mw], [100], [imbalance_mw], [30], [40], [7.0]]))
    revenue = remunerate(hours, np.array([20.0]), 0.2).revenue
    assert revenue == pytest.approx([80 * 30 + 20 * 7 + correction])


def test_withheld_wind_raises_the_price_by_the_fitted_slope():
    start = pd.date_range("2020-02-01", periods=1000, freq="h", tz="UTC")
    forecast_mw = np.random.default_rng(0).uniform(0, 900, 1000)
    values = {
        "MW": {
            "wind_power": forecast_mw - 1,
            "wind_power_forecast": forecast_mw,
            **dict.fromkeys(["load", "load_forecast"], 1000),
            **dict.fromkeys(["net_import", "net_import_schedule"], 0),
        },
        "EUR/MWh": {
            "day_ahead_price": 50 - 20 * forecast_mw / 1000,
            "up_regulation_price": 60,
            "down_regulation_price": 0,
        },
        "EUR/MW/h": {"fcr_up_capacity_price": 5},
    }
    times = {"start_utc": start, "end_utc": start + pd.Timedelta(hours=1), "known_at": start}
    rows = pd.concat(
        pd.DataFrame(times | {"area": "DK1", "series": series, "unit": unit, "value": value})
        for unit, each in values.items()
        for series, value in each.items()
    )
    found = study_system(SystemStudy(shares=(0, 0.5)), lambda *_: rows).set_index(
        ["rule", "reserve_share"]
    )
    assert set(found["area"]) == {"DK1"}
    assert found["price_change"]["proportional", 0.5] == pytest.approx(
        forecast_mw.mean() / 100, abs=1e-3
    )
    assert found["lost_load_value"]["constant", 0] == pytest.approx(1000 * 0.2 * 60, rel=0.01)
    assert found["time_in_failure"]["constant", 0] == 1


def test_the_bootstrap_matches_the_normal_interval_and_widens_for_runs():
    rng, baseline = np.random.default_rng(0), np.full(700, 100.0)
    independent = np.diff(gain_interval_pct(rng.normal(5, 10, 700), baseline))
    assert independent == pytest.approx(2 * 1.96 * 10 / np.sqrt(700), rel=0.15)
    assert (
        np.diff(gain_interval_pct(rng.normal(5, 10, 100).repeat(7), baseline)) > 1.7 * independent
    )
    assert np.isnan(gain_interval_pct(np.ones(13), baseline[:13])).all()
