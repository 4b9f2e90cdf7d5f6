"""The sweep that all models share: from the first turbine to the last, each adds its wake."""

import math

import numpy as np

from windbid.wakes.solver import (
    cumulative_curl,
    deflection,
    gauss,
    jensen,
    rotor,
    targets,
    turbopark,
    turbulence,
    vortices,
)
from windbid.wakes.solver.combination import faintest
from windbid.wakes.solver.model import (
    CUMULATIVE_CURL,
    GAUSS,
    GAUSS_DEFLECTED,
    JENSEN,
    JIMENEZ_DEFLECTED,
    Model,
)
from windbid.wakes.state import Array, Flow, Lanes, Rotors, Source, Turbines, new_flow, new_lanes
from windbid.wakes.vector_math import compiled, compiled_entry, f32, inlined


@inlined
def _run_turbine(
    model: Model, rotors: Rotors, turbines: Turbines, i: int, speed_ms: float, flow: Flow
) -> Source:
    kind, yaw_rad = turbines.kind[i], math.radians(turbines.yaw_deg[i])
    cos_yaw, sin_yaw = (math.cos(yaw_rad), math.sin(yaw_rad)) if yaw_rad else (1.0, 0.0)
    rotor_ms, thrust_ms = rotor.rotor_speeds_ms(rotors, kind, speed_ms, model.combination, flow, i)
    flow.power_mw[i] = rotor.power_mw(rotors, kind, rotor_ms, cos_yaw)
    thrust = rotor.thrust_coefficient(rotors, kind, thrust_ms, cos_yaw)
    return Source(
        rotors.diameter_m[kind],
        rotors.hub_height_m[kind],
        f32(rotor_ms),
        f32(thrust),
        f32(rotor.axial_induction(thrust, cos_yaw)),
        f32(cos_yaw),
        f32(sin_yaw),
    )


@inlined
def _shed_vortices(
    model: Model, rotors: Rotors, kind: int, source: Source, speed_ms: float
) -> vortices.Vortices:
    gain, induction = 1.0, source.induction
    if model.deficit == CUMULATIVE_CURL:  # there FLORIS takes the swirl at the free wind
        free_ms = speed_ms * rotors.free_profile[kind]
        free_thrust = rotor.thrust_coefficient(rotors, kind, free_ms, source.cos_yaw)
        gain = cumulative_curl.VORTEX_GAIN
        induction = f32(rotor.axial_induction(free_thrust, source.cos_yaw))
    return vortices.shed_by(rotors, kind, source, gain * speed_ms, induction)


@inlined
def _skew(model: Model, source: Source, yaw_rad: float) -> deflection.Skew:
    if model.deflection == GAUSS_DEFLECTED:
        return deflection.wake_skew(model.gauss_deflection, source, yaw_rad, model.cos_veer)
    unused = f32(0)
    return deflection.Skew(yaw_rad, unused, unused, unused, unused, unused, unused, unused)


@inlined
def _deflect(
    model: Model, source: Source, skew: deflection.Skew, used: int, lanes: Lanes, shift_m: Array
) -> None:
    if model.deflection == GAUSS_DEFLECTED:
        deflection.deflect_by_gauss(model.gauss_deflection, skew, used, lanes, shift_m)
    elif model.deflection == JIMENEZ_DEFLECTED:
        jimenez = model.jimenez_deflection
        deflection.deflect_by_jimenez(jimenez, source, skew.yaw_rad, used, lanes, shift_m)
    else:
        targets.fill(shift_m, used, f32(0))


@inlined
def _find_targets(
    model: Model,
    rotors: Rotors,
    i: int,
    source: Source,
    skew: deflection.Skew,
    hubs: int,
    flow: Flow,
    lanes: Lanes,
) -> int:
    """List the later turbines that the wake can reach, with its deflection at each, and count them."""
    highest, least_m, unmixed = f32(0), f32(0), lanes.earlier_turbulence[0]
    for p in range(rotors.points):
        highest = max(highest, flow.turbulence[i, p])
    if model.deficit == GAUSS and model.deflection == GAUSS_DEFLECTED:
        # Most turbines are so far to the side that neither deflection nor reach is worth working out.
        width_m, widening = gauss.cone(model.gauss, source, highest, faintest(model.combination))
        width_m += deflection.furthest_shift_m(model.gauss_deflection, skew, unmixed)
        width_m += f32(0.5) * rotors.largest_diameter_m
        widening += abs(model.gauss_deflection.bd)
        hubs = targets.keep_in_cone(width_m, widening, i, hubs, lanes)
    used = targets.whole_blocks(hubs)
    targets.fill(lanes.turbulence, used, unmixed)
    _deflect(model, source, skew, used, lanes, lanes.hub_shift_m)
    if model.deficit == CUMULATIVE_CURL:
        cumulative_curl.reach(model.cumulative_curl, source, highest, used, lanes)
        # Its turbulence also goes to turbines that only other wakes cover.
        least_m = f32(turbulence.WIDTH_D + 0.5) * source.diameter_m
    elif model.deficit == GAUSS:
        gauss.reach(model.gauss, source, highest, faintest(model.combination), used, lanes)
    elif model.deficit == JENSEN:
        jensen.reach(model.jensen, source, used, lanes)
    else:
        turbopark.reach(model.turbopark, source, highest, faintest(model.combination), used, lanes)
    return targets.list_targets(rotors, hubs, least_m, lanes)


@inlined
def _slow_the_wind(
    model: Model,
    rotors: Rotors,
    turbines: Turbines,
    i: int,
    source: Source,
    speed_ms: float,
    count: int,
    flow: Flow,
    lanes: Lanes,
) -> None:
    """The wake's deficit in m/s at each point of its `count` targets."""
    used = targets.whole_blocks(count * rotors.points)
    if model.deficit == CUMULATIVE_CURL:
        curl = model.cumulative_curl
        cumulative_curl.overlap_earlier_wakes(
            curl, rotors, turbines, i, source, speed_ms, count, flow, lanes
        )
        cumulative_curl.slow_the_wind(curl, source, used, lanes)
        cumulative_curl.remember_wake(curl, i, source, count, flow, lanes)
        return
    if model.deficit == GAUSS:
        gauss.slow_the_wind(model.gauss, source, model.cos_veer, model.sin_veer, used, lanes)
    elif model.deficit == JENSEN:
        jensen.slow_the_wind(model.jensen, source, used, lanes)
    else:
        turbopark.slow_the_wind(model.turbopark, source, used, lanes)
    targets.scale_to_free_wind(rotors, turbines, speed_ms, count, lanes)


@compiled
def solve(
    model: Model,
    rotors: Rotors,
    turbines: Turbines,
    speed_ms: float,
    ambient: float,
    flow: Flow,
    lanes: Lanes,
) -> float:
    """The turbines' total power in MW. `flow.wakes` comes in holding any wakes from elsewhere."""
    for i in range(len(turbines.x_m)):
        flow.v_ms[i] = flow.w_ms[i] = 0
        for p in range(rotors.points):
            flow.turbulence[i, p] = ambient
    total_mw, is_curl = 0.0, model.deficit == CUMULATIVE_CURL
    for i in range(len(turbines.x_m)):
        source = _run_turbine(model, rotors, turbines, i, speed_ms, flow)
        total_mw += flow.power_mw[i]

        kind, yaw_rad = turbines.kind[i], math.radians(turbines.yaw_deg[i])
        shed = _shed_vortices(model, rotors, kind, source, speed_ms)
        if model.secondary_steering:
            yaw_rad += vortices.induced_yaw_rad(rotors, kind, shed, flow.v_ms[i])
        if model.transverse_velocities:
            vortices.add_near_cross_flow(rotors, turbines, i, source, shed, flow, lanes)
        hubs = targets.load_hubs(turbines, i, lanes)
        if model.transverse_velocities:
            vortices.add_distant_cross_flow(rotors, kind, i, source, shed, hubs, flow, lanes)

        # Deflection sees the turbulence before this rotor's mixing, and the deficit sees it after.
        unmixed = lanes.earlier_turbulence[: rotors.points]
        targets.repeat_points(flow.turbulence[i], 1, unmixed)
        if model.yaw_added_recovery:
            gain = cumulative_curl.MIXING_GAIN if is_curl else gauss.MIXING_GAIN
            turbulence.add_own_mixing(gain, source, flow, i)
        skew = _skew(model, source, yaw_rad)
        count = _find_targets(model, rotors, i, source, skew, hubs, flow, lanes)
        used = targets.load_points(rotors, turbines, i, count, lanes)
        if targets.all_equal(unmixed):  # as nearly always; the hubs' deflection then holds
            targets.fill(lanes.turbulence, used, flow.turbulence[i, 0])
        else:
            targets.repeat_points(unmixed, count, lanes.turbulence)
            _deflect(model, source, skew, used, lanes, lanes.deflection_m)
            targets.repeat_points(flow.turbulence[i], count, lanes.turbulence)
        _slow_the_wind(model, rotors, turbines, i, source, speed_ms, count, flow, lanes)
        targets.store_deficits(model.combination, rotors.points, count, flow, lanes)
        if model.adds_turbulence:
            turbulence.stir_the_wind(
                model.added_turbulence, source, ambient, is_curl, count, flow, lanes
            )
    return total_mw


@compiled_entry
def solve_conditions(
    model: Model, rotors: Rotors, rows: Turbines, speed_ms: Array, ambient: Array
) -> Array:
    """Each turbine's power in MW. Each array of `rows` has a row for each condition."""
    count = rows.x_m.shape[1]
    flow, lanes = new_flow(count, rotors.points), new_lanes(count, rotors.points)
    power_mw = np.zeros(rows.x_m.shape)
    for c in range(len(speed_ms)):
        if speed_ms[c] > 0:
            flow.wakes[:] = 0
            turbines = Turbines(rows.x_m[c], rows.y_m[c], rows.kind[c], rows.yaw_deg[c])
            solve(model, rotors, turbines, speed_ms[c], ambient[c], flow, lanes)
            for i in range(count):
                power_mw[c, i] = flow.power_mw[i]
    return power_mw
