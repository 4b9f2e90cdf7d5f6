"""Inputs for calibrations: SCADA simulated under known parameters, and a curve from real SCADA."""

import numpy as np
import pandas as pd

from windbid.wakes.calibration.tuning import Tuning, tuned_farm
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.conditions import Conditions
from windbid.wakes.farm import Farm

FAULTY_SHARE = 0.2
"""Of the periods. In each, one turbine is stopped or curtailed, and leaves no wake."""
DRIVETRAIN_EFFICIENCY = 0.9


def simulated_scada(farm: Farm, known: Tuning, periods: int, seed: int) -> pd.DataFrame:
    """Each period is solved at its own direction, with 5 % noise on power and 2 % on each turbine."""
    rng, count = np.random.default_rng(seed), len(farm)
    farm = tuned_farm(farm, known)
    vane_deg = rng.uniform(0, 360, periods)
    true_deg = vane_deg - known.vane_offset_deg + rng.normal(0, known.direction_std_deg, periods)
    at = Conditions.of(9 * rng.weibull(2.2, periods), true_deg, known.turbulence(true_deg))
    power_mw = CompiledEngine(farm).turbine_power_mw(at)
    setpoint_mw = np.full((periods, count), farm.rated_mw / count)
    faulty = np.where(rng.random(periods) < FAULTY_SHARE, rng.integers(count, size=periods), -1)
    for turbine in range(count):
        rows = np.flatnonzero(faulty == turbine)
        others_mw = CompiledEngine(farm.without([turbine])).turbine_power_mw(at.take(rows))
        held_mw = power_mw[rows, turbine] * rng.choice([0, 0.3], len(rows))
        power_mw[rows] = np.insert(others_mw, turbine, held_mw, axis=1)
        setpoint_mw[rows[held_mw > 0], turbine] = held_mw[held_mw > 0]
    noise = rng.normal(1, 0.05, power_mw.shape)
    power_mw *= np.where(setpoint_mw < setpoint_mw.max(), 1, noise * rng.normal(1, 0.02, count))
    stamps = pd.date_range("2024-01-01", periods=periods, freq="10min")
    return pd.DataFrame(
        {
            "time": np.repeat(stamps.strftime("%Y-%m-%dT%H:%MZ"), count),
            "turbine": np.tile(np.arange(count), periods),
            "power_kw": (1000 * power_mw).round(1).ravel(),
            "setpoint_kw": (1000 * setpoint_mw).round(1).ravel(),
            "wind_direction": vane_deg.round(1).repeat(count),
        }
    )


def haute_borne_curve(rows: pd.DataFrame) -> pd.DataFrame:
    """No curve is published with the data: the median power by nacelle speed, held to cut-out.

    Thrust is momentum theory's, 4 a (1 - a), for the induction that gives that power.
    """
    running = rows[(rows["P_avg"] > 0) & rows["Ws_avg"].between(3.25, 14.25)]
    power_kw = running.groupby((2 * running["Ws_avg"]).round() / 2)["P_avg"].median()
    speed_ms = np.r_[power_kw.index, 16.0, 20.0, 25.0]
    curve_kw = np.interp(speed_ms, power_kw.index, power_kw)
    in_wind_kw = 1.225 / 2 * np.pi * 41**2 * speed_ms**3 / 1000
    trials = np.linspace(0, 1 / 3, 200)
    rotor_share = curve_kw / DRIVETRAIN_EFFICIENCY / in_wind_kw
    induction = np.interp(rotor_share, 4 * trials * (1 - trials) ** 2, trials)
    # Below its best, a rotor loses power to drag and keeps its thrust.
    induction[: induction.argmax()] = induction.max()
    thrust = 4 * induction * (1 - induction)
    return pd.DataFrame({"wind_speed": speed_ms, "power_kw": curve_kw, "ct": thrust})
