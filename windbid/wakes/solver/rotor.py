"""One turbine in the wind that reaches it: its speed, power and thrust."""

import math

from windbid.wakes.solver.combination import total_deficit_ms
from windbid.wakes.state import Array, Flow, Rotors
from windbid.wakes.vector_math import inlined

STILL_MS = 1e-4


@inlined
def read_curve(rotors: Rotors, kind: int, values: Array, speed_ms: float) -> float:
    """A power or thrust curve, linear between its points and zero outside them."""
    speeds, last = rotors.curve_speed_ms, rotors.curve_length[kind] - 1
    if not speeds[kind, 0] <= speed_ms <= speeds[kind, last]:
        return 0.0
    below, above = 0, last
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if speeds[kind, middle] <= speed_ms else (below, middle)
    share = (speed_ms - speeds[kind, below]) / (speeds[kind, above] - speeds[kind, below])
    return float(values[kind, below] + share * (values[kind, above] - values[kind, below]))


@inlined
def rotor_speeds_ms(
    rotors: Rotors, kind: int, speed_ms: float, combination: int, flow: Flow, i: int
) -> tuple[float, float]:
    """The waked wind that power is read at, and thrust: both the cubic mean over the rotor.

    With points on a disc, FLORIS reads thrust at their weighted mean.
    """
    cubed = weighted_ms = 0.0
    for p in range(rotors.points):
        deficit_ms = total_deficit_ms(combination, flow.wakes[i, p])
        waked_ms = speed_ms * rotors.profile[kind, p] - deficit_ms
        cubed, weighted_ms = cubed + waked_ms**3, weighted_ms + rotors.weight[p] * waked_ms
    if rotors.points == 1:
        return max(weighted_ms, STILL_MS), weighted_ms
    cubic_ms = max(cubed / rotors.points, STILL_MS**3) ** (1 / 3)
    return cubic_ms, weighted_ms if rotors.on_disc else cubic_ms


@inlined
def power_mw(rotors: Rotors, kind: int, rotor_ms: float, cos_yaw: float) -> float:
    """The curve at the speed that air density and yaw make effective."""
    effective_ms = rotor_ms * rotors.density_factor[kind]
    if cos_yaw < 1:
        effective_ms *= cos_yaw ** (rotors.yaw_exponent[kind] / 3)
    return read_curve(rotors, kind, rotors.curve_power_mw, effective_ms)


@inlined
def thrust_coefficient(rotors: Rotors, kind: int, speed_ms: float, cos_yaw: float) -> float:
    return min(max(read_curve(rotors, kind, rotors.curve_thrust, speed_ms), 1e-4), 0.9999) * cos_yaw


@inlined
def axial_induction(thrust: float, cos_yaw: float) -> float:
    """a = (1 - sqrt(1 - Ct cos g)) / (2 cos g), from momentum theory."""
    return (1 - math.sqrt(1 - thrust * cos_yaw)) / (2 * cos_yaw)
