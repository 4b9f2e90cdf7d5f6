"""The turbines that a wake reaches, and their rotor points laid side by side in `Lanes`.

Each step of a wake is then one plain loop over the lanes, which the compiler vectorises.
"""

import numpy as np

from windbid.wakes.solver.combination import combined
from windbid.wakes.state import LANE_BLOCK, Array, Flow, Lanes, Rotors, Turbines
from windbid.wakes.vector_math import f32, inlined


@inlined
def whole_blocks(count: int) -> int:
    return (count + LANE_BLOCK - 1) & -LANE_BLOCK


@inlined
def load_hubs(turbines: Turbines, i: int, lanes: Lanes) -> int:
    """Give each later turbine's hub a lane, and count them."""
    x_m, y_m = turbines.x_m[i + 1 :], turbines.y_m[i + 1 :]
    from_x_m, from_y_m = turbines.x_m[i], turbines.y_m[i]
    for n in range(len(x_m)):
        lanes.distance_m[n], lanes.across_m[n] = x_m[n] - from_x_m, y_m[n] - from_y_m
    for n in range(len(x_m)):
        lanes.target[n] = i + 1 + n
    return len(x_m)


@inlined
def keep_in_cone(width_m: float, widening: float, i: int, hubs: int, lanes: Lanes) -> int:
    """Keep only the hubs that are less than width_m + widening * distance to the side, and count them."""
    for n in range(whole_blocks(hubs)):
        lanes.margin_m[n] = width_m + widening * lanes.distance_m[n] - abs(lanes.across_m[n])
    count = np.uint64(0)
    for n in range(np.uint64(hubs)):
        lanes.target[count] = n
        count += np.uint64(lanes.margin_m[n] > 0)
    for kept in range(count):
        hub = np.uint64(lanes.target[kept])
        lanes.distance_m[kept], lanes.across_m[kept] = lanes.distance_m[hub], lanes.across_m[hub]
        lanes.target[kept] += i + 1
    return np.int64(count)  # type: ignore[return-value]


@inlined
def list_targets(rotors: Rotors, hubs: int, least_m: float, lanes: Lanes) -> int:
    """Keep only the hubs within the wake's reach or `least_m` of its centre, and count them."""
    slack_m = f32(0.5) * rotors.largest_diameter_m
    for n in range(whole_blocks(hubs)):
        off_centre_m = abs(lanes.across_m[n] - lanes.hub_shift_m[n])
        lanes.margin_m[n] = max(lanes.reach_m[n], least_m) + slack_m - off_centre_m
    count = np.uint64(0)
    for n in range(np.uint64(hubs)):
        lanes.target[count], lanes.hub_shift_m[count] = lanes.target[n], lanes.hub_shift_m[n]
        count += np.uint64(lanes.margin_m[n] > 0)
    return np.int64(count)  # type: ignore[return-value]


@inlined
def load_points(rotors: Rotors, turbines: Turbines, i: int, targets: int, lanes: Lanes) -> int:
    """Give each of the targets' rotor points a lane, and return how many lanes to run."""
    for t in range(targets):
        j = np.uint64(lanes.target[t])
        kind, first = np.uint64(turbines.kind[j]), np.uint64(t * rotors.points)
        distance_m, across_m = turbines.x_m[j] - turbines.x_m[i], turbines.y_m[j] - turbines.y_m[i]
        shift_m, points = lanes.hub_shift_m[t], np.uint64(rotors.points)
        # One loop for all four arrays stays scalar, since they might overlap.
        for p in range(points):
            lanes.distance_m[first + p] = distance_m
        for p in range(points):
            lanes.deflection_m[first + p] = shift_m
        for p in range(points):
            lanes.across_m[first + p] = across_m + rotors.across_m[kind, p]
        for p in range(points):
            lanes.z_m[first + p] = rotors.z_m[kind, p]
    return whole_blocks(targets * rotors.points)


@inlined
def fill(lane: Array, used: int, value: float) -> None:
    for n in range(used):
        lane[n] = value


@inlined
def all_equal(values: Array) -> bool:
    equal = True
    for p in range(len(values)):
        equal &= values[p] == values[0]
    return equal


@inlined
def repeat_points(values: Array, targets: int, lane: Array) -> None:
    """FLORIS pairs each point of a source's rotor with the same point of each target's."""
    for t in range(targets):
        first = np.uint64(t * len(values))
        for p in range(np.uint64(len(values))):
            lane[first + p] = values[p]


@inlined
def scale_to_free_wind(
    rotors: Rotors, turbines: Turbines, speed_ms: float, targets: int, lanes: Lanes
) -> None:
    """Turn deficits that are shares of each point's free wind into m/s."""
    for t in range(targets):
        kind, first = np.uint64(turbines.kind[lanes.target[t]]), np.uint64(t * rotors.points)
        for p in range(np.uint64(rotors.points)):
            lanes.deficit[first + p] *= f32(speed_ms) * rotors.profile[kind, p]


@inlined
def store_deficits(combination: int, points: int, targets: int, flow: Flow, lanes: Lanes) -> None:
    for t in range(targets):
        j, first = np.uint64(lanes.target[t]), np.uint64(t * points)
        for p in range(np.uint64(points)):
            flow.wakes[j, p] = combined(combination, flow.wakes[j, p], lanes.deficit[first + p])
