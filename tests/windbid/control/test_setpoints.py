import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.setpoints import grid_errors, regd_days
from windbid.control.gusts import (
    FarmWind,
    generated_deviations,
    measured_deviations_ms,
    replay,
    wind_scenarios_ms,
)
from windbid.control.setpoint import SignalHistory, error_curves, schedule_setpoint
from windbid.control.tracking import pjm_score
from windbid.days import SECOND
from windbid.errors import DayError
from windbid.steps.setpoints import signal_history
from windbid.timeline import Timeline

STATISTICS = {
    "mean": np.mean,
    "percentile": lambda errors: np.percentile(errors, 95),
    "worst": np.max,
}


def case(seed, farms):
    rng = np.random.default_rng(seed)
    signals = np.clip(0.5 * generated_deviations(30, rng) + rng.normal(0, 0.2, (30, 1)), -1, 1)
    return signals, [
        rng.uniform(8, 20) + rng.uniform(0, 1.5) * generated_deviations(4, rng)
        for _ in range(farms)
    ]


def test_the_reference_set_points(data):
    history, steady = SignalHistory(regd_days().reshape(288, 600)), [np.full(600, 10.9465)]
    found = [schedule_setpoint(steady, history, 2.1893, criterion) for criterion in STATISTICS]
    assert [each.total_mw for each in found] == pytest.approx([9.356, 8.980, 8.927], abs=0.005)
    assert found[0].robust_mw == pytest.approx(8.757, abs=0.005)


@given(st.integers(0, 999), st.sampled_from([1, 2]), st.sampled_from(list(STATISTICS)))
def test_the_search_equals_the_papers_grid_to_its_step(seed, count, criterion):
    (signals, farms), reserve_mw, step_mw = case(seed, count), 2.0 * count, 0.15 * count
    axes = [np.arange(farm.min() - 2, farm.mean(), step_mw) for farm in farms]
    totals_mw = np.unique(sum(np.meshgrid(*axes)).round(9))
    passing = [
        mw
        for mw in totals_mw
        if STATISTICS[criterion](grid_errors(sum(farms), signals, reserve_mw, mw)) <= 0.01
    ]
    found = schedule_setpoint(farms, SignalHistory(signals), reserve_mw, criterion)
    assert -0.01 <= found.total_mw - max(passing) <= step_mw + 0.01
    assert found.farm_mw.sum() == pytest.approx(found.total_mw)


@given(st.integers(0, 999))
def test_farms_together_never_do_worse_than_apart(seed):
    signals, farms = case(seed, 3)
    history = SignalHistory(signals)
    apart_mw = sum(schedule_setpoint([farm], history, 2).total_mw for farm in farms)
    assert schedule_setpoint(farms, history, 6).total_mw >= apart_mw - 1e-4


def test_the_curves_and_the_two_farm_surface_are_the_grids_errors():
    signals, farms = case(1, 2)
    first_mw, second_mw = (farm.mean() - np.array([1.0, 2, 3]) for farm in farms)
    surface = error_curves(sum(farms), SignalHistory(signals), 4, first_mw[:, None] + second_mw)
    errors = grid_errors(sum(farms), signals, 4, first_mw[0] + second_mw[1])
    assert {name: surface[name][0, 1] for name in STATISTICS} == pytest.approx(
        {n: f(errors) for n, f in STATISTICS.items()}, abs=1e-6
    )


def test_too_little_wind_is_marked_with_its_shortfall():
    history = SignalHistory(np.tile([1.0, -1.0], (20, 300)))
    # Half the seconds miss setpoint + 0.95 reserve - wind, which may average 2 % of the reserve.
    found = schedule_setpoint([np.full(600, 3.0)], history, 2)
    assert found.shortfall_mw == pytest.approx(2 - 3 / 1.91, abs=1e-3)
    assert schedule_setpoint([np.zeros(600)], history, 2).shortfall_mw == 2
    assert schedule_setpoint([np.full(600, 4.0)], history, 2).shortfall_mw == 0


def test_a_poor_signal_history_is_refused_with_its_cause():
    signals, _ = case(0, 1)
    for spoilt, cause in (
        (signals[:5], "too little"),
        (100 * signals, "not scaled"),
        (np.where(signals > 0.9, np.nan, signals), "a gap"),
    ):
        with pytest.raises(DayError, match=cause):
            SignalHistory(spoilt)

    class Holed:
        def signal_end(self, _):
            return 18_000 * SECOND

        def signal(self, *_):
            start = np.flatnonzero(np.arange(18_000) % 900 != 450) * SECOND
            return Timeline(start, start + SECOND, signals.ravel()[start // SECOND], start)

    with pytest.raises(DayError, match="gaps in regulation_signal spoil 20 windows and leave 10"):
        signal_history(Holed(), 0, 100)


def test_a_poor_forecast_and_correlation_each_lower_the_set_point():
    history, gusts = (
        SignalHistory(case(0, 1)[0]),
        generated_deviations(400, np.random.default_rng(0)),
    )

    def setpoint_mw(error, correlation):
        winds = wind_scenarios_ms(
            [FarmWind(10, gusts, error)] * 2, 200, np.random.default_rng(0), correlation
        )
        assert np.corrcoef(np.reshape(winds, (2, -1)))[0, 1] == pytest.approx(correlation, abs=0.1)
        return schedule_setpoint(winds, history, 4).total_mw

    assert setpoint_mw(0, 0) > setpoint_mw(0.7, 0) + 0.1 > setpoint_mw(0.7, 0.8) + 0.2


def test_deviations_skip_gaps_and_generated_ones_have_memory():
    assert measured_deviations_ms(np.r_[np.arange(610.0), np.nan, np.arange(300.0)]).shape == (
        2,
        600,
    )
    gusts = generated_deviations(200, np.random.default_rng(0))
    assert np.mean(gusts[:, 1:] * gusts[:, :-1]) == pytest.approx(np.exp(-1 / 30), abs=0.02)


def test_pjms_score_and_the_replay_by_hand():
    signal = np.sin(np.arange(700) / 23) * np.cos(np.arange(700) / 71)
    late = pjm_score(signal[60:660], signal[:600])
    assert (late.correlation, late.delay) == pytest.approx((1, 0.8))
    assert pjm_score(signal, signal / 2).total == pytest.approx(2.5 / 3)
    square = replay(9, 2, np.repeat([1.0, -1.0] * 3, 100), np.full(600, 10.0))
    assert (square.error, square.spilled_mw, square.output_mw) == pytest.approx(
        (0.45 / 4, 1.5, 8.5)
    )
