"""Synthetic wind and prices. They look plausible and say nothing about any real market."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from windbid.arrays import Floats
from windbid.days import HOUR, instant_of, stamps

SEED = 2019
SITES = {"heath": 18.0, "coast": 12.0}
"""Each site's capacity in MW."""


def red_noise(rng: np.random.Generator, count: int, memory: float) -> Floats:
    """Noise of unit variance that forgets its past over `memory` steps."""
    keep = np.exp(-1 / memory)
    noise = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=count + int(5 * memory)))
    return np.asarray(noise[-count:])


def power_pu(speed_ms: Floats) -> Floats:
    return np.clip((np.clip(speed_ms, 3, None) ** 3 - 27) / (12**3 - 27), 0, 1) * (speed_ms < 25)


def hourly_world(first: date, last: date) -> pd.DataFrame:
    """Weather, forecasts, power and prices for each hour."""
    rng = np.random.default_rng(SEED)
    index = stamps(np.arange(instant_of(first), instant_of(last + timedelta(days=1)), HOUR))
    count, hour = len(index), index.tz_convert("Europe/Copenhagen").hour.to_numpy()
    world = pd.DataFrame(index=index)
    expected = np.hypot(5 + 5.5 * red_noise(rng, count, 30), 5.5 * red_noise(rng, count, 30))
    shared_error = 0.8 * red_noise(rng, count, 8)
    world["direction"] = (250 + 60 * red_noise(rng, count, 40)) % 360
    for site, capacity_mw in SITES.items():
        forecast = np.clip(expected + 0.6 * red_noise(rng, count, 12), 0.3, None)
        actual = np.clip(forecast + shared_error + 0.6 * red_noise(rng, count, 4), 0.3, None)
        world[f"{site}_forecast_ms"], world[f"{site}_ms"] = forecast, actual
        world[f"{site}_forecast_mw"] = 0.93 * capacity_mw * power_pu(forecast)
        world[f"{site}_mw"] = 0.93 * capacity_mw * power_pu(actual)
    daily = 8 * np.sin((hour - 8) / 24 * 2 * np.pi)
    spot = 42 + daily - 34 * power_pu(expected) + 7 * red_noise(rng, count, 18)
    system = red_noise(rng, count, 3) + 0.5 * shared_error
    world["day_ahead"] = spot
    world["up"] = spot + 14 * np.clip(-system - 0.3, 0, None)
    world["down"] = spot - 12 * np.clip(system - 0.3, 0, None)
    block = np.cumsum(np.r_[0, np.diff(hour // 4) != 0])
    world["fcr_up"] = np.exp(3.2 + 0.5 * red_noise(rng, block[-1] + 1, 25))[block]
    world["fcr_down"] = np.exp(0.7 + 0.5 * red_noise(rng, block[-1] + 1, 25))[block]
    return world


def farm_document() -> dict[str, Any]:
    """Six made-up 3 MW turbines in two rows, as a FLORIS input file with FLORIS's default parameters."""
    speed_ms = np.r_[np.arange(3.0, 13.0, 0.5), 16, 20, 24.99]
    curves = {
        "wind_speed": speed_ms.tolist(),
        "power": (3000 * power_pu(speed_ms)).round(1).tolist(),
        "thrust_coefficient": (0.8 * np.minimum(1, (10.5 / speed_ms) ** 2.6)).round(3).tolist(),
    }
    losses = {"cosine_loss_exponent_yaw": 1.88, "cosine_loss_exponent_tilt": 1.88}
    turbine = {
        "turbine_type": "synthetic_3MW",
        "hub_height": 100.0,
        "rotor_diameter": 100.0,
        "TSR": 8.0,
    }
    turbine["power_thrust_table"] = {"ref_air_density": 1.225, "ref_tilt": 5.0, **losses, **curves}
    layout = {"layout_x": [0.0, 550.0, 1100.0] * 2, "layout_y": [0.0] * 3 + [450.0] * 3}
    switches = ("secondary_steering", "yaw_added_recovery", "transverse_velocities")
    return {
        "name": "heath",
        "description": "A synthetic farm",
        "floris_version": "v4",
        "solver": {"type": "turbine_grid", "turbine_grid_points": 3},
        "farm": {**layout, "turbine_type": [turbine]},
        "flow_field": {
            "air_density": 1.225,
            "reference_wind_height": -1,
            "wind_shear": 0.12,
            "wind_veer": 0.0,
            "wind_directions": [270.0],
            "wind_speeds": [8.0],
            "turbulence_intensities": [0.06],
        },
        "wake": {
            "model_strings": {
                "velocity_model": "cc",
                "deflection_model": "gauss",
                "turbulence_model": "crespo_hernandez",
                "combination_model": "sosfs",
            },
            **{f"enable_{name}": True for name in switches},
            "enable_active_wake_mixing": False,
            "wake_velocity_parameters": {"cc": {}},
            "wake_deflection_parameters": {"gauss": {}},
            "wake_turbulence_parameters": {"crespo_hernandez": {}},
        },
    }
