"""The turbulence that wakes and cross-flow add."""

import math
from typing import NamedTuple

import numpy as np

from windbid.wakes.state import Flow, Lanes, Source
from windbid.wakes.vector_math import exp, f32, inlined, log

WAKED_MS = 0.05
REACH_D = 15.0
WIDTH_D = 2.0


class AddedTurbulence(NamedTuple):
    initial: float = 0.1
    constant: float = 0.9
    ai: float = 0.8
    downstream: float = -0.32


@inlined
def added_turbulence(
    model: AddedTurbulence, induction: float, ambient: float, distance_d: float
) -> float:
    """Crespo and Hernandez: constant * a^ai * I^initial * x^downstream."""
    exponent = model.ai * log(induction) + model.initial * log(f32(max(ambient, 1e-30)))
    return model.constant * exp(exponent + model.downstream * log(f32(distance_d)))


@inlined
def mixing_turbulence(turbulence: float, rotor_ms: float, v_ms: float, w_ms: float) -> float:
    """The turbulence that cross-flow adds, by counting its energy as turbulent."""
    return math.sqrt(turbulence**2 + (v_ms**2 + w_ms**2) / (3 * rotor_ms**2)) - turbulence


@inlined
def add_own_mixing(gain: float, source: Source, flow: Flow, i: int) -> None:
    """Yaw-added recovery: the cross-flow at the rotor, its own included, raises its turbulence."""
    added = mixing_turbulence(flow.turbulence[i, 0], source.rotor_ms, flow.v_ms[i], flow.w_ms[i])
    for p in range(flow.turbulence.shape[1]):
        flow.turbulence[i, p] += f32(gain * added)


@inlined
def stir_the_wind(
    model: AddedTurbulence,
    source: Source,
    ambient: float,
    counts_all_wakes: bool,
    targets: int,
    flow: Flow,
    lanes: Lanes,
) -> None:
    """Wake-added turbulence, weighted by the share of each target's rotor that is waked."""
    points = flow.turbulence.shape[1]
    for t in range(targets):
        j, first = np.uint64(lanes.target[t]), np.uint64(t * points)
        distance_m = lanes.distance_m[first]
        if distance_m > REACH_D * source.diameter_m:
            break
        waked = 0
        for p in range(np.uint64(points)):
            deficit_ms = flow.wakes[j, p] if counts_all_wakes else lanes.deficit[first + p]
            waked += deficit_ms > f32(WAKED_MS)
        if distance_m <= 0 or not waked:
            continue
        distance_d = (distance_m + (distance_m <= 0.1)) / source.diameter_m
        added = waked / points * added_turbulence(model, source.induction, ambient, distance_d)
        total = f32(math.sqrt(added**2 + ambient**2))
        for p in range(np.uint64(points)):
            if abs(lanes.across_m[first + p]) < f32(WIDTH_D) * source.diameter_m:
                flow.turbulence[j, p] = max(flow.turbulence[j, p], total)
