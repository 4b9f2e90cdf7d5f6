"""The cumulative-curl wake: a super-Gaussian that is shallower inside earlier wakes."""

import math
from typing import NamedTuple

import numpy as np

from windbid.wakes.solver.targets import repeat_points, whole_blocks
from windbid.wakes.state import Flow, Lanes, Rotors, Source, Turbines
from windbid.wakes.vector_math import compiled_part, exp, f32, inlined, log, reciprocal_gamma

FAINT = 9.0
"""A wake ends where its shape has fallen to exp(-FAINT)."""
BEHIND_M = 0.1
MIXING_GAIN = 1.0
VORTEX_GAIN = 2.0


class Parameters(NamedTuple):
    a_s: float = 0.179367259
    b_s: float = 0.0118889215
    c_s1: float = 0.0563691592
    c_s2: float = 0.13290157
    a_f: float = 3.11
    b_f: float = -0.68
    c_f: float = 2.41


@inlined
def initial_width(model: Parameters, thrust: float) -> float:
    """The wake's width at the rotor in diameters: (c_s1 Ct + c_s2) sqrt(beta)."""
    root = math.sqrt(1 - thrust)
    return f32((model.c_s1 * thrust + model.c_s2) * math.sqrt((1 + root) / (2 * root)))


@inlined
def wake_width(model: Parameters, start: float, turbulence: float, distance_d: float) -> float:
    """sigma = (a_s I + b_s) x + epsilon, in diameters."""
    return (model.a_s * turbulence + model.b_s) * distance_d + start


@inlined
def shape_order(model: Parameters, distance_d: float) -> float:
    """The super-Gaussian's order: a top hat behind the rotor, nearly Gaussian far away."""
    return model.a_f * exp(model.b_f * distance_d) + model.c_f


@inlined
def centre_deficit(loading: float, order: float, width: float, overlap: float) -> float:
    """C = (1 - L) (a - sqrt(a^2 - n Ct cos g / (16 gamma(2/n) sigma^(4/n) (1 - L)^2))).

    Here a = 2^(2/n - 1), and L is the overlap with earlier wakes. The difference is rearranged
    into a quotient, which single precision can hold for faint wakes.
    """
    two_over_n, free = f32(2) / order, f32(1) - overlap
    a = exp((two_over_n - f32(1)) * f32(0.6931471805599453))
    spread = exp(f32(-2) * two_over_n * log(width))
    momentum = min(
        order * loading * reciprocal_gamma(two_over_n) * spread / (f32(16) * free * free), a * a
    )
    return f32(free * momentum / (a + np.sqrt(max(a * a - momentum, f32(0)))))


@inlined
def radial_shape(radius_squared_d: float, order: float, width: float) -> float:
    """exp(-r^n / (2 sigma^2))."""
    power = exp(f32(0.5) * order * log(max(radius_squared_d, f32(1e-12))))
    return exp(-power / (f32(2) * width * width))


@inlined
def wake_overlap(width: float, earlier_width: float, offset_squared: float) -> float:
    """How much of an earlier wake this one lies in.

    FLORIS gives the offset in metres and the widths in diameters, so only turbines in line to
    within a few metres count. That is kept, since its parameters were tuned with it.
    """
    both = width * width + earlier_width * earlier_width
    return earlier_width * earlier_width / both * exp(-offset_squared / (f32(2) * both))


@inlined
def reach(model: Parameters, source: Source, turbulence: float, used: int, lanes: Lanes) -> None:
    per_m, start_width = f32(1) / source.diameter_m, initial_width(model, source.thrust)
    inverse_order = f32(1) / (model.c_f + min(model.a_f, f32(0)))
    for n in range(used):
        width = wake_width(model, start_width, turbulence, lanes.distance_m[n] * per_m)
        reach_d = exp(inverse_order * log(f32(2 * FAINT) * width * width))
        lanes.reach_m[n] = reach_d * source.diameter_m


@compiled_part
def overlap_earlier_wakes(
    model: Parameters,
    rotors: Rotors,
    turbines: Turbines,
    i: int,
    source: Source,
    speed_ms: float,
    targets: int,
    flow: Flow,
    lanes: Lanes,
) -> None:
    """The cumulative term. FLORIS leaves out the turbine just before this one, and so does this."""
    if not targets:
        return
    points, start_width = rotors.points, initial_width(model, source.thrust)
    used = whole_blocks(targets * points)
    lowest = highest = lanes.deflection_m[0]
    for n in range(targets * points):
        lowest, highest = min(lowest, lanes.deflection_m[n]), max(highest, lanes.deflection_m[n])
    for n in range(used):
        lanes.overlap[n] = 0
    furthest_m = turbines.x_m[lanes.target[targets - 1]]
    for m in range(i - 1):
        aside_m = turbines.y_m[i] - turbines.y_m[m]
        miss_m = max(lowest - aside_m, aside_m - highest)
        if miss_m > f32(50):  # a quick no, for all but the turbines nearly in line
            continue
        diameter_m, start = rotors.diameter_m[turbines.kind[m]], flow.start_width[m]
        widest = wake_width(
            model, start, flow.turbulence[m, 0], (furthest_m - turbines.x_m[m]) / diameter_m
        )
        if miss_m > f32(6) * widest:
            continue
        for t in range(targets):
            j = lanes.target[t]
            for p in range(points):
                free_ms = f32(speed_ms) * rotors.profile[turbines.kind[j], p]
                lanes.earlier_centre[t * points + p] = (
                    flow.reaches[m, j] * flow.centre[m, j, p] / free_ms
                )
        repeat_points(flow.turbulence[m], targets, lanes.earlier_turbulence)
        behind_m = turbines.x_m[i] - turbines.x_m[m]
        above_m = source.hub_height_m - rotors.hub_height_m[turbines.kind[m]]
        for n in range(used):
            distance_m = lanes.distance_m[n]
            width = wake_width(
                model, start_width, lanes.turbulence[n], distance_m / source.diameter_m
            )
            earlier = wake_width(
                model, start, lanes.earlier_turbulence[n], (distance_m + behind_m) / diameter_m
            )
            off_m = aside_m - lanes.deflection_m[n]
            lanes.overlap[n] += lanes.earlier_centre[n] * wake_overlap(
                width, earlier, off_m * off_m + above_m * above_m
            )


@compiled_part
def slow_the_wind(model: Parameters, source: Source, used: int, lanes: Lanes) -> None:
    """In m/s, since the deficit scales with the wind at the source's rotor."""
    per_m, start_width = f32(1) / source.diameter_m, initial_width(model, source.thrust)
    loading, tan_yaw = source.thrust * source.cos_yaw, source.sin_yaw / source.cos_yaw
    for n in range(used):
        distance_d = lanes.distance_m[n] * per_m
        width = wake_width(model, start_width, lanes.turbulence[n], distance_d)
        order = shape_order(model, distance_d)
        centre = centre_deficit(loading, order, width, lanes.overlap[n])
        across_d = (lanes.across_m[n] - lanes.deflection_m[n]) * per_m
        above_d = (lanes.z_m[n] - source.hub_height_m) * per_m
        deficit_ms = (
            source.rotor_ms
            * centre
            * radial_shape(across_d * across_d + above_d * above_d, order, width)
        )
        behind_rotor = lanes.distance_m[n] - lanes.across_m[n] * tan_yaw >= f32(BEHIND_M)
        lanes.centre[n], lanes.deficit[n] = centre, deficit_ms if behind_rotor else f32(0)


@inlined
def remember_wake(
    model: Parameters, i: int, source: Source, targets: int, flow: Flow, lanes: Lanes
) -> None:
    """Keep what later wakes need to find their overlap with this one."""
    points = flow.centre.shape[2]
    flow.start_width[i] = initial_width(model, source.thrust)
    for j in range(flow.reaches.shape[1]):
        flow.reaches[i, j] = False
    for t in range(targets):
        j, first = lanes.target[t], np.uint64(t * points)
        flow.reaches[i, j] = True
        for p in range(np.uint64(points)):
            flow.centre[i, j, p] = lanes.centre[first + p]
