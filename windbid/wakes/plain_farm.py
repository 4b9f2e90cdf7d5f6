"""A farm without a FLORIS file: a curve of power and thrust and a layout, under the usual model."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.readers.parsing.opening import open_plain
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.units import known_unit
from windbid.wakes.layout import open_layout

SPEED = "(ws|(wind)?speed)(ms|mps)?"
POWER = "(p|power)(w|kw|mw)?"
THRUST = "ct|thrust(coefficient)?(ct)?"
SIZES = {
    "rotor diameter": ("(rotor)?diameter(m)?", "rotor_diameter_m (--rotor-diameter)"),
    "hub height": ("hubheight(m)?", "hub_height_m (--hub-height)"),
}
AIR_DENSITY = 1.225
MOST_POWER_COEFFICIENT = 0.7
"""Betz's 0.59, with room for rounded and measured curves."""
LEAST_POWER_COEFFICIENT = 0.15
USUAL_TURBULENCE = 0.06


def usual_wake() -> dict[str, Any]:
    """The Gauss-curl hybrid, as FLORIS sets it by default."""
    return {
        "model_strings": {
            "velocity_model": "gauss",
            "deflection_model": "gauss",
            "turbulence_model": "crespo_hernandez",
            "combination_model": "sosfs",
        },
        "enable_secondary_steering": True,
        "enable_yaw_added_recovery": True,
        "enable_transverse_velocities": True,
        "enable_active_wake_mixing": False,
        "wake_velocity_parameters": {"gauss": {}},
        "wake_deflection_parameters": {"gauss": {}},
        "wake_turbulence_parameters": {"crespo_hernandez": {"constant": 0.5}},
    }


def plain_document(
    curve: Path, layout: Path | None, rotor_diameter_m: float | None, hub_height_m: float | None
) -> dict[str, Any]:
    """The FLORIS input that these stand for, but for the positions."""
    if layout is None:
        raise InputError(str(curve), "a farm given as a curve needs a layout (--layout)")
    places = open_layout(layout)
    diameters_m = _sizes_m(places, "rotor diameter", rotor_diameter_m)
    hubs_m = _sizes_m(places, "hub height", hub_height_m)
    if np.ptp(diameters_m):
        raise places.error("its rotors differ, and one curve cannot fit all; use a FLORIS file")
    diameter_m = float(diameters_m[0])
    curves = _read_curves(curve, diameter_m)
    losses = {"cosine_loss_exponent_yaw": 1.88, "cosine_loss_exponent_tilt": 1.88}
    turbines = {
        hub_m: {
            "turbine_type": f"hub_{hub_m}_m",
            "hub_height": hub_m,
            "rotor_diameter": diameter_m,
            "TSR": 8.0,
            "power_thrust_table": {"ref_air_density": AIR_DENSITY, "ref_tilt": 5.0}
            | losses
            | curves,
        }
        for hub_m in hubs_m.tolist()
    }
    return {
        "name": layout.stem,
        "description": f"From {curve.name} and {layout.name}",
        "floris_version": "v4",
        "solver": {"type": "turbine_grid", "turbine_grid_points": 3},
        "farm": {"turbine_type": [turbines[hub_m] for hub_m in hubs_m.tolist()]},
        "flow_field": {
            "air_density": AIR_DENSITY,
            "reference_wind_height": float(np.median(hubs_m)),
            "wind_shear": 0.12,
            "wind_veer": 0.0,
            "wind_directions": [270.0],
            "wind_speeds": [8.0],
            "turbulence_intensities": [USUAL_TURBULENCE],
        },
        "wake": usual_wake(),
    }


def _sizes_m(places: Table, what: str, given_m: float | None) -> Floats:
    pattern, setting = SIZES[what]
    if given_m is not None:
        if not 1 <= given_m <= 500:
            raise places.error(f"a {what} of {given_m:g} m is not between 1 and 500")
        return np.full(len(places), float(given_m))
    if not has(places.keys, pattern):
        raise places.error(f"it has no column with the {what}; add one, or set {setting}")
    return places.required(pattern, 1, 500)


def _column(table: Table, pattern: str) -> int:
    found = [n for n, each in enumerate(table.keys) if re.fullmatch(pattern, each)]
    if len(found) > 1:
        raise table.error(f"'{table.header[found[0]]}' and '{table.header[found[1]]}' say the same")
    return found[0]


def _read_curves(path: Path, diameter_m: float) -> dict[str, list[float]]:
    table = open_plain(
        path,
        lambda keys: has(keys, SPEED, POWER, THRUST),
        "wind_speed, power_kw and thrust_coefficient",
    )
    if len(table) < 2:
        raise table.error("a curve needs at least two rows")
    speed, power, thrust = (_column(table, pattern) for pattern in (SPEED, POWER, THRUST))
    if known_unit(table.heading(speed)[1] or "m/s") != ("m/s", 1.0):
        raise table.error("wind speeds must be in m/s")
    written = table.keys[power].removeprefix("power").removeprefix("p") or table.heading(power)[1]
    unit, to_mw = known_unit(written or "") or ("", 0.0)
    if unit != "MW":
        raise table.error(f"'{table.header[power]}' states no unit; head it power_kw or power_mw")
    speed_ms, power_kw = table.required(SPEED, 0, 100), table.required(POWER, 0) * (to_mw * 1000)
    thrusts = table.required(THRUST, 0, 2)
    table.refuse(np.diff(speed_ms, prepend=-1) <= 0, speed, "is not above the speed before it")

    in_wind_kw = AIR_DENSITY / 2 * np.pi * (diameter_m / 2) ** 2 * speed_ms**3 / 1000
    advice = f"for a rotor of {diameter_m:g} m; check the unit and the diameter"
    too_much = (power_kw > MOST_POWER_COEFFICIENT * in_wind_kw) & (speed_ms >= 5)
    table.refuse(too_much, power, f"is more than the wind holds {advice}")
    if not (power_kw > LEAST_POWER_COEFFICIENT * in_wind_kw).any():
        raise table.error(f"its power is far too low {advice}")
    table.refuse((thrusts == 0) & (power_kw > 0.1 * power_kw.max()), thrust, "cannot give power")
    if power_kw[-1] > 0 and speed_ms[-1] < 18:
        cause = (
            "ends the curve, so turbines would stop there; go on to cut-out, or end with no power"
        )
        table.refuse(speed_ms == speed_ms[-1], speed, cause)
    return {
        "wind_speed": speed_ms.tolist(),
        "power": power_kw.round(6).tolist(),
        "thrust_coefficient": thrusts.tolist(),
    }
