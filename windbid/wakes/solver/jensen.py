"""Jensen's wake: a top hat that widens in a straight line."""

from typing import NamedTuple

from windbid.wakes.state import Lanes, Source
from windbid.wakes.vector_math import f32, inlined

BEHIND_M = 0.001


class Parameters(NamedTuple):
    we: float = 0.05


@inlined
def wake_radius_m(model: Parameters, source: Source, distance_m: float) -> float:
    return f32(0.5) * source.diameter_m + model.we * distance_m


@inlined
def reach(model: Parameters, source: Source, used: int, lanes: Lanes) -> None:
    for n in range(used):
        lanes.reach_m[n] = wake_radius_m(model, source, lanes.distance_m[n])


@inlined
def slow_the_wind(model: Parameters, source: Source, used: int, lanes: Lanes) -> None:
    """2 a (R / r)^2 of the free wind, within the wake's radius r."""
    for n in range(used):
        radius_m = wake_radius_m(model, source, lanes.distance_m[n])
        across_m = lanes.across_m[n] - lanes.deflection_m[n]
        above_m = lanes.z_m[n] - source.hub_height_m
        inside = across_m * across_m + above_m * above_m < radius_m * radius_m
        narrowing = f32(0.5) * source.diameter_m / radius_m
        deficit = f32(2) * source.induction * narrowing * narrowing
        lanes.deficit[n] = deficit if inside & (lanes.distance_m[n] > f32(BEHIND_M)) else f32(0)
