"""The arrays that the compiled solver works on. It allocates none itself."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windbid.wakes.vector_math import compiled_entry

Array = NDArray[Any]
LANE_BLOCK = 16
"""Loops run over a whole number of these, so that none ends in a slow scalar remainder."""


class Rotors(NamedTuple):
    """Each kind of turbine, and the points at which its rotor is sampled."""

    diameter_m: Array
    hub_height_m: Array
    tip_speed_ratio: Array
    top_shear: Array
    """The free wind at the top tip, over that at the hub."""
    bottom_shear: Array
    v_per_tip: Array
    """The mean sideways wind on the rotor, per m2/s in its own tip vortices."""
    density_factor: Array
    yaw_exponent: Array
    curve_length: Array
    curve_speed_ms: Array
    curve_power_mw: Array
    curve_thrust: Array
    across_m: Array
    z_m: Array
    profile: Array
    """The free wind at each point, per m/s at the reference height."""
    free_profile: Array
    """Its cubic mean over the rotor."""
    viscosity_m: Array
    hub_viscosity_m: Array
    weight: Array
    points: int
    on_disc: bool
    mean_profile: float
    largest_diameter_m: float


class Turbines(NamedTuple):
    """Turbines in order from upwind, with x along the wind."""

    x_m: Array
    y_m: Array
    kind: Array
    yaw_deg: Array


class Source(NamedTuple):
    """The turbine whose wake is being added."""

    diameter_m: float
    hub_height_m: float
    rotor_ms: float
    thrust: float
    induction: float
    cos_yaw: float
    sin_yaw: float


class Flow(NamedTuple):
    """The flow at each turbine, as the wakes of those before it are added."""

    wakes: Array
    """By turbine and point: the running total of the deficits in m/s, or of their squares."""
    turbulence: Array
    """By turbine and point."""
    v_ms: Array
    w_ms: Array
    start_width: Array
    power_mw: Array
    centre: Array
    """The centre deficit of each turbine's wake at each later one's points, where it reaches."""
    reaches: Array


class Lanes(NamedTuple):
    """Scratch space with one lane for each hub or rotor point behind the current source."""

    target: Array
    hub_shift_m: Array
    reach_m: Array
    margin_m: Array
    distance_m: Array
    across_m: Array
    z_m: Array
    viscosity_m: Array
    turbulence: Array
    deflection_m: Array
    overlap: Array
    earlier_centre: Array
    earlier_turbulence: Array
    v_ms: Array
    w_ms: Array
    centre: Array
    deficit: Array


@compiled_entry
def new_flow(count: int, points: int) -> Flow:
    return Flow(
        np.zeros((count, points), np.float32),
        np.zeros((count, points), np.float32),
        np.zeros(count + LANE_BLOCK, np.float32),
        np.zeros(count, np.float32),
        np.zeros(count, np.float32),
        np.zeros(count),
        np.zeros((count, count, points), np.float32),
        np.zeros((count, count), np.bool_),
    )


@compiled_entry
def new_lanes(count: int, points: int) -> Lanes:
    a = np.ones((16, count * points + LANE_BLOCK), np.float32)
    target = np.zeros(count, np.int64)
    return Lanes(
        target,
        a[0],
        a[1],
        a[2],
        a[3],
        a[4],
        a[5],
        a[6],
        a[7],
        a[8],
        a[9],
        a[10],
        a[11],
        a[12],
        a[13],
        a[14],
        a[15],
    )
