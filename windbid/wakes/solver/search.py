"""The compiled search for yaw angles: each turbine in turn, judged on its own strip of the farm."""

import numpy as np

from windbid.wakes.solver.combination import other_wakes
from windbid.wakes.solver.model import Model
from windbid.wakes.solver.sweep import solve
from windbid.wakes.state import Array, Flow, Lanes, Rotors, Turbines, new_flow, new_lanes
from windbid.wakes.vector_math import compiled_entry, compiled_part

STRIP_D = 3.0
"""The turbines within this many diameters to either side are solved again for each trial angle."""
SWEEPS = ((-0.8, -0.4, 0.0, 0.4, 0.8), (-0.2, 0.2), (-0.1, 0.1))
"""Trial angles as shares of the limit: first outright, then as steps from the best so far."""


@compiled_part
def _strip_power_mw(
    model: Model,
    rotors: Rotors,
    strip: Turbines,
    speed_ms: float,
    ambient: float,
    outside: Array,
    flow: Flow,
    lanes: Lanes,
) -> float:
    for n in range(len(strip.x_m)):
        for p in range(outside.shape[1]):
            flow.wakes[n, p] = outside[n, p]
    return solve(model, rotors, strip, speed_ms, ambient, flow, lanes)


@compiled_entry
def _improve(
    model: Model,
    rotors: Rotors,
    turbines: Turbines,
    speed_ms: float,
    ambient: float,
    limit_deg: float,
    flow: Flow,
    lanes: Lanes,
) -> None:
    """Sweep from upwind to downwind, changing `turbines.yaw_deg` in place."""
    count, points = len(turbines.x_m), rotors.points
    none, trials = np.zeros((count, points), np.float32), np.zeros(5)
    outside = np.zeros((count, points), np.float32)
    for sweep in range(len(SWEEPS)):
        _strip_power_mw(model, rotors, turbines, speed_ms, ambient, none, flow, lanes)
        whole, swept_deg = flow.wakes.copy(), turbines.yaw_deg.copy()
        for i in range(count):
            half_width_m = STRIP_D * rotors.diameter_m[turbines.kind[i]]
            members = np.flatnonzero(np.abs(turbines.y_m - turbines.y_m[i]) < half_width_m)
            if members[-1] == i:  # nothing stands behind it
                turbines.yaw_deg[i] = 0
                continue
            # The other turbines' wakes stay as the whole farm's solution had them.
            strip = Turbines(
                turbines.x_m[members],
                turbines.y_m[members],
                turbines.kind[members],
                swept_deg[members],
            )
            _strip_power_mw(model, rotors, strip, speed_ms, ambient, none, flow, lanes)
            for n in range(len(members)):
                for p in range(points):
                    outside[n, p] = other_wakes(
                        model.combination, whole[members[n], p], flow.wakes[n, p]
                    )
                strip.yaw_deg[n] = turbines.yaw_deg[members[n]]
            me, best_deg = np.searchsorted(members, i), turbines.yaw_deg[i]
            best_mw = _strip_power_mw(model, rotors, strip, speed_ms, ambient, outside, flow, lanes)
            for trial_deg in trials[: _trial_angles(sweep, best_deg, limit_deg, trials)]:
                strip.yaw_deg[me] = trial_deg
                power_mw = _strip_power_mw(
                    model, rotors, strip, speed_ms, ambient, outside, flow, lanes
                )
                if power_mw > best_mw + 1e-6 or (trial_deg == 0 and power_mw >= best_mw):
                    best_mw, best_deg = power_mw, trial_deg
            turbines.yaw_deg[i] = best_deg


@compiled_part
def _trial_angles(sweep: int, now_deg: float, limit_deg: float, trials: Array) -> int:
    """Fill in a sweep's angles, and return how many there are."""
    if sweep == 0:
        for n in range(len(SWEEPS[0])):
            trials[n] = SWEEPS[0][n] * limit_deg
        return len(SWEEPS[0])
    steps = SWEEPS[1] if sweep == 1 else SWEEPS[2]
    for n in range(len(steps)):
        trials[n] = min(max(now_deg + steps[n] * limit_deg, -limit_deg), limit_deg)
    return len(steps)


@compiled_entry
def search_conditions(
    model: Model,
    rotors: Rotors,
    rows: Turbines,
    speed_ms: Array,
    turbulence: Array,
    limit_deg: float,
) -> Array:
    """Better yaw angles for each condition, starting from those in `rows`."""
    count, points = rows.x_m.shape[1], rotors.points
    flow, lanes = new_flow(count, points), new_lanes(count, points)
    yaw_deg = rows.yaw_deg.copy()
    for c in range(len(speed_ms)):
        if speed_ms[c] > 0:
            turbines = Turbines(rows.x_m[c], rows.y_m[c], rows.kind[c], yaw_deg[c])
            _improve(model, rotors, turbines, speed_ms[c], turbulence[c], limit_deg, flow, lanes)
    return yaw_deg
