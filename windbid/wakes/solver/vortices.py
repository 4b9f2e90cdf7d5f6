"""The cross-flow of a rotor's three vortices: two that yaw sheds at its tips, and its swirl."""

import math
from typing import NamedTuple

import numpy as np

from windbid.wakes.solver.targets import load_points, whole_blocks
from windbid.wakes.state import Flow, Lanes, Rotors, Source, Turbines
from windbid.wakes.vector_math import compiled_part, exp, f32, inlined

CORE_RADIUS_D = 0.2
OFF_AXIS_M = 0.001
"""Keeps a point off a vortex's axis."""
NEAR_D = 1.5
"""Within this many diameters to the side, vortices are sampled on the whole rotor; beyond, at the hub."""


class Vortices(NamedTuple):
    """Circulations in m2/s."""

    tip: float
    """At either tip, before yaw and shear."""
    top: float
    bottom: float
    swirl: float


@inlined
def shed_by(
    rotors: Rotors, kind: int, source: Source, speed_ms: float, induction: float
) -> Vortices:
    """At the tips pi/8 D U Ct sin g cos g, and in the swirl pi/2 D a (1 - a) u / TSR."""
    diameter_m = source.diameter_m
    tip = math.pi / 8 * diameter_m * speed_ms * rotors.mean_profile * source.thrust
    yawed = tip * source.sin_yaw * source.cos_yaw
    torque = induction * (1 - induction) * source.rotor_ms / rotors.tip_speed_ratio[kind]
    return Vortices(
        f32(tip),
        f32(yawed * rotors.top_shear[kind]),
        f32(-yawed * rotors.bottom_shear[kind]),
        f32(math.pi / 2 * diameter_m * torque),
    )


@inlined
def vortex(strength: float, across_m: float, above_m: float, core_m: float) -> tuple[float, float]:
    """The sideways and upward wind of a Lamb-Oseen vortex."""
    y, z = across_m + f32(OFF_AXIS_M), above_m + f32(OFF_AXIS_M)
    radius_squared = y * y + z * z
    swirl = (f32(1) - exp(-radius_squared / (core_m * core_m))) / radius_squared
    return strength * f32(0.5 / math.pi) * swirl * z, -strength * f32(0.5 / math.pi) * swirl * y


@inlined
def grounded_vortex(
    strength: float, across_m: float, z_m: float, height_m: float, core_m: float
) -> tuple[float, float]:
    """A vortex together with its mirror image, which keeps the flow from crossing the ground."""
    v, w = vortex(strength, across_m, z_m - height_m, core_m)
    mirror_v, mirror_w = vortex(-strength, across_m, z_m + height_m, core_m)
    return v + mirror_v, w + mirror_w


@inlined
def distant_v_ms(strength: float, across_m: float, z_m: float, height_m: float) -> float:
    """The sideways wind of a grounded vortex, far outside its core."""
    above_m, over_mirror_m = z_m - height_m, z_m + height_m
    own = above_m / (across_m * across_m + above_m * above_m + f32(OFF_AXIS_M))
    mirror = over_mirror_m / (across_m * across_m + over_mirror_m * over_mirror_m)
    return strength * f32(0.5 / math.pi) * (own - mirror)


@inlined
def cross_flow_ms(
    source: Source, vortices: Vortices, across_m: float, z_m: float
) -> tuple[float, float]:
    """The sideways and upward wind from all three vortices. FLORIS drops a downward one."""
    hub_m, radius_m = source.hub_height_m, source.diameter_m * f32(0.5)
    core_m = source.diameter_m * f32(CORE_RADIUS_D)
    top = grounded_vortex(vortices.top, across_m, z_m, hub_m + radius_m, core_m)
    bottom = grounded_vortex(vortices.bottom, across_m, z_m, hub_m - radius_m, core_m)
    swirl = grounded_vortex(vortices.swirl, across_m, z_m, hub_m, core_m)
    return top[0] + bottom[0] + swirl[0], max(top[1] + bottom[1] + swirl[1], f32(0))


@inlined
def vortex_decay(source: Source, viscosity_m: float, distance_m: float) -> float:
    """What is left of a vortex downstream; the eddy viscosity is per m/s of free wind."""
    core_m = source.diameter_m * f32(CORE_RADIUS_D)
    return core_m * core_m / (f32(4) * viscosity_m * distance_m + core_m * core_m)


@inlined
def induced_yaw_rad(rotors: Rotors, kind: int, vortices: Vortices, v_ms: float) -> float:
    """Secondary steering: the yaw whose vortices would give the cross-flow that the rotor is in.

    Its own swirl has no part in that, since it cancels over the rotor.
    """
    from_tips_ms = vortices.tip * rotors.v_per_tip[kind]
    return math.asin(min(max(2 * v_ms / from_tips_ms, -1.0), 1.0)) / 2


@compiled_part
def _fill_cross_flow(source: Source, vortices: Vortices, used: int, lanes: Lanes) -> None:
    if not source.sin_yaw:  # a rotor that faces the wind sheds only its swirl
        hub_m, core_m = source.hub_height_m, source.diameter_m * f32(CORE_RADIUS_D)
        for n in range(used):
            v_ms, w_ms = grounded_vortex(
                vortices.swirl, lanes.across_m[n], lanes.z_m[n], hub_m, core_m
            )
            left = vortex_decay(source, lanes.viscosity_m[n], lanes.distance_m[n])
            lanes.v_ms[n], lanes.w_ms[n] = v_ms * left, max(w_ms, f32(0)) * left
        return
    for n in range(used):
        v_ms, w_ms = cross_flow_ms(source, vortices, lanes.across_m[n], lanes.z_m[n])
        left = vortex_decay(source, lanes.viscosity_m[n], lanes.distance_m[n])
        lanes.v_ms[n], lanes.w_ms[n] = v_ms * left, w_ms * left


@inlined
def add_near_cross_flow(
    rotors: Rotors,
    turbines: Turbines,
    i: int,
    source: Source,
    vortices: Vortices,
    flow: Flow,
    lanes: Lanes,
) -> None:
    """Add the mean over their rotors to the source itself, and to the later turbines near its axis."""
    near_m = f32(NEAR_D) * source.diameter_m + f32(0.5) * rotors.largest_diameter_m
    count, axis_m = np.uint64(0), turbines.y_m[i]
    for j in range(np.uint64(i), np.uint64(len(turbines.y_m))):
        lanes.target[count] = j
        count += np.uint64(abs(turbines.y_m[j] - axis_m) < near_m)
    targets = int(count)
    used = load_points(rotors, turbines, i, targets, lanes)
    for t in range(targets):
        kind, first = np.uint64(turbines.kind[lanes.target[t]]), np.uint64(t * rotors.points)
        for p in range(np.uint64(rotors.points)):
            lanes.viscosity_m[first + p] = rotors.viscosity_m[kind, p]
    _fill_cross_flow(source, vortices, used, lanes)
    for t in range(targets):
        first, v_ms, w_ms = np.uint64(t * rotors.points), f32(0), f32(0)
        for p in range(np.uint64(rotors.points)):
            v_ms, w_ms = v_ms + lanes.v_ms[first + p], w_ms + lanes.w_ms[first + p]
        flow.v_ms[lanes.target[t]] += v_ms / f32(rotors.points)
        flow.w_ms[lanes.target[t]] += w_ms / f32(rotors.points)


@inlined
def add_distant_cross_flow(
    rotors: Rotors,
    kind: int,
    i: int,
    source: Source,
    vortices: Vortices,
    hubs: int,
    flow: Flow,
    lanes: Lanes,
) -> None:
    """Add the sideways wind at hub height to the other later turbines. The upward one is nil there."""
    near_m = f32(NEAR_D) * source.diameter_m + f32(0.5) * rotors.largest_diameter_m
    hub_m, radius_m = source.hub_height_m, source.diameter_m * f32(0.5)
    viscosity_m, later_v_ms = rotors.hub_viscosity_m[kind], flow.v_ms[i + 1 :]
    for n in range(whole_blocks(hubs)):
        across_m = lanes.across_m[n]
        v_ms = distant_v_ms(vortices.swirl, across_m, hub_m, hub_m)
        if source.sin_yaw:
            v_ms += distant_v_ms(vortices.top, across_m, hub_m, hub_m + radius_m)
            v_ms += distant_v_ms(vortices.bottom, across_m, hub_m, hub_m - radius_m)
        left = vortex_decay(source, viscosity_m, lanes.distance_m[n])
        later_v_ms[n] += f32(0) if abs(across_m) < near_m else v_ms * left
