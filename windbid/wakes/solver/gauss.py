"""The Gaussian wake of Bastankhah and Porte-Agel. With the vortices it is the Gauss-curl hybrid."""

import math
from typing import NamedTuple

import numpy as np

from windbid.wakes.state import Lanes, Source
from windbid.wakes.vector_math import compiled_part, exp, f32, inlined, log

BEHIND_M = 0.1
MIXING_GAIN = 2.0
CORE_END_WIDTH_D = 1 / math.sqrt(8)


class Parameters(NamedTuple):
    alpha: float = 0.58
    beta: float = 0.077
    ka: float = 0.38
    kb: float = 0.004


@inlined
def core_length_d(model: Parameters, source: Source, turbulence: float) -> float:
    """x0 = cos g (1 + s) / (sqrt(2) (4 alpha I + 2 beta (1 - s))), where s = sqrt(1 - Ct)."""
    root = np.sqrt(f32(1) - source.thrust)
    mixing = f32(4) * model.alpha * turbulence + f32(2) * model.beta * (f32(1) - root)
    return f32(source.cos_yaw * (f32(1) + root) / (f32(math.sqrt(2)) * mixing))


@inlined
def wake_width_d(
    model: Parameters, source: Source, core_end_d: float, turbulence: float, distance_d: float
) -> float:
    """From the rotor's own width to `core_end_d` along the core, then growing by ka I + kb."""
    core_d = core_length_d(model, source, turbulence)
    at_rotor_d = f32(0.501) * np.sqrt(f32(0.5) * source.thrust)
    in_core_d = at_rotor_d + (core_end_d - at_rotor_d) * min(distance_d / core_d, f32(1))
    return f32(in_core_d + (model.ka * turbulence + model.kb) * max(distance_d - core_d, f32(0)))


@inlined
def centre_deficit(loading: float, width_y_d: float, width_z_d: float) -> float:
    """1 - sqrt(1 - Ct / (8 sigma_y sigma_z)), which conserves momentum."""
    return f32(f32(1) - np.sqrt(max(f32(1) - loading / (f32(8) * width_y_d * width_z_d), f32(0))))


@inlined
def reach_d(thrust: float, width_d: float, faintest: float) -> float:
    """Where the deficit has fallen to `faintest`. At the centre it is below Ct / (8 sigma^2)."""
    strength = max(thrust / (f32(8) * width_d * width_d * faintest), f32(1))
    return f32(width_d * np.sqrt(f32(2) * abs(log(strength))))


@inlined
def cone(
    model: Parameters, source: Source, turbulence: float, faintest: float
) -> tuple[float, float]:
    """A width in m at the rotor and a widening per m, which `reach` never exceeds."""
    at_rotor_d = f32(0.501) * np.sqrt(f32(0.5) * source.thrust)
    narrowest_d = min(at_rotor_d, f32(CORE_END_WIDTH_D))
    widths = reach_d(source.thrust, narrowest_d, faintest) / narrowest_d
    start_m = max(at_rotor_d, f32(CORE_END_WIDTH_D)) * source.diameter_m
    return widths * start_m, widths * (model.ka * turbulence + model.kb)


@inlined
def reach(
    model: Parameters, source: Source, turbulence: float, faintest: float, used: int, lanes: Lanes
) -> None:
    per_m = f32(1) / source.diameter_m
    for n in range(used):
        distance_d = lanes.distance_m[n] * per_m
        width_d = wake_width_d(model, source, f32(CORE_END_WIDTH_D), turbulence, distance_d)
        lanes.reach_m[n] = reach_d(source.thrust, width_d, faintest) * source.diameter_m


@compiled_part
def slow_the_wind(
    model: Parameters, source: Source, cos_veer: float, sin_veer: float, used: int, lanes: Lanes
) -> None:
    """A share of the free wind, on an ellipse that yaw narrows and veer turns."""
    per_m, core_end_z_d = f32(1) / source.diameter_m, f32(CORE_END_WIDTH_D)
    core_end_y_d = core_end_z_d * source.cos_yaw * cos_veer
    for n in range(used):
        distance_d, turbulence = lanes.distance_m[n] * per_m, lanes.turbulence[n]
        width_y_d = wake_width_d(model, source, core_end_y_d, turbulence, distance_d)
        width_z_d = wake_width_d(model, source, core_end_z_d, turbulence, distance_d)
        across_d = (lanes.across_m[n] - lanes.deflection_m[n]) * per_m
        above_d = (lanes.z_m[n] - source.hub_height_m) * per_m
        y = (across_d * cos_veer + above_d * sin_veer) / width_y_d
        z = (above_d * cos_veer - across_d * sin_veer) / width_z_d
        centre = centre_deficit(source.thrust * source.cos_yaw, width_y_d, width_z_d)
        deficit = centre * exp(f32(-0.5) * (y * y + z * z))
        lanes.deficit[n] = deficit if lanes.distance_m[n] > f32(BEHIND_M) else f32(0)
