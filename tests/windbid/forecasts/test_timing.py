"""A supplied forecast's errors of timing, on made-up wind whose lag is known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from windbid.days import HOUR, MINUTE, Periods
from windbid.forecasts.timing import SHIFTS_HOURS, fit_timing, retimed_mw

START = np.arange(200 * 24) * HOUR
HOURS, DAY = Periods(START, START + HOUR), np.arange(len(START)) // 24
AN_HOUR_LATE = (SHIFTS_HOURS == -1) * 1.0


def wind_mw(seed):
    noise = np.random.default_rng(seed).normal(0, 1, len(START))
    return (50 + 40 * gaussian_filter1d(noise, 3)).clip(1, 100)


def one_day(forecast_mw, weights, minutes=60):
    start = np.arange(len(forecast_mw)) * minutes * MINUTE
    periods, day = Periods(start, start + minutes * MINUTE), np.zeros(len(start), np.int64)
    return retimed_mw(np.array(forecast_mw, float), periods, day, weights, 100)


@pytest.mark.parametrize("lag_hours", [-2, 1])
def test_a_forecast_that_runs_early_or_late_is_mended_on_unseen_days(lag_hours):
    learnt_mw, unseen_mw = wind_mw(0), wind_mw(1)
    weights = fit_timing(learnt_mw, np.roll(learnt_mw, lag_hours), HOURS, DAY, 100)
    outcome_mw = np.roll(unseen_mw, lag_hours)
    error_mw = retimed_mw(unseen_mw, HOURS, DAY, weights, 100) - outcome_mw
    assert np.abs(error_mw).mean() < 0.3 * np.abs(unseen_mw - outcome_mw).mean()


def test_a_forecast_that_is_only_too_high_keeps_its_timing():
    forecast_mw = wind_mw(0)
    outcome_mw = np.where(DAY % 9, 0.8 * forecast_mw - 2, np.nan)
    np.testing.assert_allclose(fit_timing(forecast_mw, outcome_mw, HOURS, DAY, 100), 0, atol=1e-6)


def test_no_day_sees_the_forecast_of_another():
    forecast_mw, weights = wind_mw(0), np.full(len(SHIFTS_HOURS), 0.1)
    together_mw = retimed_mw(forecast_mw, HOURS, DAY, weights, 100)
    np.testing.assert_array_equal(together_mw[DAY == 5], one_day(forecast_mw[DAY == 5], weights))


def test_quarter_hours_move_as_their_hours_do():
    hourly_mw, weights = wind_mw(0)[:25], np.linspace(0, 0.3, len(SHIFTS_HOURS))
    np.testing.assert_array_equal(
        one_day(hourly_mw.repeat(4), weights, 15), one_day(hourly_mw, weights).repeat(4)
    )


def test_a_standstill_and_a_gap_stay_and_a_sheer_step_is_hardly_blurred():
    np.testing.assert_array_equal(
        one_day([90, 0, 5, np.nan, 90, 20], AN_HOUR_LATE), [90, 0, 0, np.nan, 90, 30]
    )
