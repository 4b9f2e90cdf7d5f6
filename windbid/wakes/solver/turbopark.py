"""The Gaussian TurbOPark wake, which widens ever more slowly as its own turbulence decays."""

from typing import NamedTuple

import numpy as np

from windbid.wakes.solver.gauss import centre_deficit, reach_d
from windbid.wakes.state import Lanes, Source
from windbid.wakes.vector_math import compiled_part, exp, f32, inlined, log

BEHIND_M = 0.001
LEAST_TURBULENCE = 1e-5
"""The width has a limit at no turbulence, but its formula divides by zero there."""


class Parameters(NamedTuple):
    A: float = 0.04
    include_mirror_wake: bool = True


@inlined
def initial_width_d(thrust: float) -> float:
    """sqrt(beta) / 4, where the stream tube's expansion beta is at most 3."""
    root = np.sqrt(f32(1) - thrust)
    return f32(f32(0.25) * np.sqrt(min((f32(1) + root) / (f32(2) * root), f32(3))))


@inlined
def wake_width_d(model: Parameters, thrust: float, turbulence: float, distance_d: float) -> float:
    """The integral of A sqrt(I^2 + W^2), with Frandsen's W = 1 / (1.5 + 0.8 x / sqrt(Ct)).

    In u = I / W, that is A sqrt(Ct) / 0.8 times the rise of h - ln((h + 1) / u), h = sqrt(u^2 + 1).
    """
    ambient, decay = max(turbulence, f32(LEAST_TURBULENCE)), f32(0.8) / np.sqrt(thrust)
    u_start, u = ambient * f32(1.5), ambient * (f32(1.5) + decay * distance_d)
    h_start, h = np.sqrt(u_start * u_start + f32(1)), np.sqrt(u * u + f32(1))
    rise = h - h_start - log((h + f32(1)) * u_start / ((h_start + f32(1)) * u))
    return f32(initial_width_d(thrust) + model.A / decay * rise)


@inlined
def reach(
    model: Parameters, source: Source, turbulence: float, faintest: float, used: int, lanes: Lanes
) -> None:
    per_m = f32(1) / source.diameter_m
    for n in range(used):
        width_d = wake_width_d(model, source.thrust, turbulence, lanes.distance_m[n] * per_m)
        lanes.reach_m[n] = reach_d(source.thrust, width_d, faintest) * source.diameter_m


@compiled_part
def slow_the_wind(model: Parameters, source: Source, used: int, lanes: Lanes) -> None:
    """A share of the free wind, from the wake and its mirror image in the ground. Yaw moves neither."""
    per_m, mirrored = f32(1) / source.diameter_m, f32(model.include_mirror_wake)
    for n in range(used):
        distance_d = lanes.distance_m[n] * per_m
        width_d = wake_width_d(model, source.thrust, lanes.turbulence[n], distance_d)
        per_width_m = per_m / width_d
        y = lanes.across_m[n] * per_width_m
        z = (lanes.z_m[n] - source.hub_height_m) * per_width_m
        mirror_z = (lanes.z_m[n] + source.hub_height_m) * per_width_m
        shape_squared = exp(-y * y - z * z) + mirrored * exp(-y * y - mirror_z * mirror_z)
        deficit = centre_deficit(source.thrust, width_d, width_d) * np.sqrt(shape_squared)
        lanes.deficit[n] = deficit if lanes.distance_m[n] >= f32(BEHIND_M) else f32(0)
