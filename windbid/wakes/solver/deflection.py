"""How far yaw moves a wake to the side: the Gaussian model's way, and Jimenez's."""

import math
from typing import NamedTuple

import numpy as np

from windbid.wakes.state import Array, Lanes, Source
from windbid.wakes.vector_math import f32, inlined, log


class GaussDeflection(NamedTuple):
    ad: float = 0.0
    bd: float = 0.0
    alpha: float = 0.58
    beta: float = 0.077
    ka: float = 0.38
    kb: float = 0.004
    dm: float = 1.0


class JimenezDeflection(NamedTuple):
    ad: float = 0.0
    bd: float = 0.0
    kd: float = 0.05


class Skew(NamedTuple):
    """A rotor's yaw, and what that and its thrust fix about its wake's Gaussian deflection."""

    yaw_rad: float
    tan_angle: float
    core_numerator_m: float
    core_thrust_term: float
    width_y_m: float
    width_z_m: float
    root_thrust: float
    far_gain_m: float


@inlined
def wake_skew(model: GaussDeflection, source: Source, yaw_rad: float, cos_veer: float) -> Skew:
    thrust, diameter_m, cos_yaw = source.thrust, source.diameter_m, math.cos(yaw_rad)
    root, yawed_root = math.sqrt(1 - thrust), math.sqrt(1 - thrust * cos_yaw)
    angle = -model.dm * 0.3 * yaw_rad / cos_yaw * (1 - yawed_root)
    width_z_m = diameter_m / 2 * math.sqrt((1 + yawed_root) / (2 * (1 + root)))
    width_y_m = width_z_m * cos_yaw * cos_veer
    core_deficit = 1 - root
    energy = core_deficit**2 - 3 * math.exp(1 / 12) * core_deficit + 3 * math.exp(1 / 3)
    return Skew(
        yaw_rad,
        f32(math.tan(angle)),
        f32(diameter_m * cos_yaw * (1 + yawed_root) / math.sqrt(2)),
        f32(2 * model.beta * core_deficit),
        f32(width_y_m),
        f32(width_z_m),
        f32(math.sqrt(thrust)),
        f32(angle * energy / 5.2 * math.sqrt(width_y_m * width_z_m / thrust)),
    )


@inlined
def gauss_shift_m(
    model: GaussDeflection, skew: Skew, turbulence: float, distance_m: float
) -> float:
    """Straight through the potential core, then levelling off."""
    core_m = skew.core_numerator_m / (f32(4) * model.alpha * turbulence + skew.core_thrust_term)
    growth = model.ka * turbulence + model.kb
    grown_m = growth * max(distance_m - core_m, f32(0))
    area = (f32(1) + grown_m / skew.width_y_m) * (f32(1) + grown_m / skew.width_z_m)
    spread, root = f32(1.6) * np.sqrt(area), skew.root_thrust
    ratio = (f32(1.6) + root) * (spread - root) / ((f32(1.6) - root) * (spread + root))
    far_m = skew.far_gain_m / growth * log(ratio)
    return skew.tan_angle * min(distance_m, core_m) + far_m + model.ad + model.bd * distance_m


@inlined
def furthest_shift_m(model: GaussDeflection, skew: Skew, turbulence: float) -> float:
    """Where `gauss_shift_m` levels off, but for its term in the distance."""
    core_m = skew.core_numerator_m / (f32(4) * model.alpha * turbulence + skew.core_thrust_term)
    ratio = (f32(1.6) + skew.root_thrust) / (f32(1.6) - skew.root_thrust)
    far_m = skew.far_gain_m / (model.ka * turbulence + model.kb) * log(ratio)
    return abs(skew.tan_angle * core_m) + abs(far_m) + abs(model.ad)


@inlined
def jimenez_shift_m(
    model: JimenezDeflection, diameter_m: float, angle: float, distance_m: float
) -> float:
    """The integral of tan(xi / s^2) to third order, where s = 1 + 2 kd x / D is the wake's widening.

    That is xi D / (30 kd) (15 (1/s - 1) + xi^2 (1/s^5 - 1)).
    """
    narrowing = diameter_m / (diameter_m + f32(2) * model.kd * distance_m)
    fifth_power = narrowing * (narrowing * narrowing) * (narrowing * narrowing)
    series = f32(15) * (narrowing - f32(1)) + angle * angle * (fifth_power - f32(1))
    return angle * diameter_m / (f32(30) * model.kd) * series + model.ad + model.bd * distance_m


@inlined
def deflect_by_gauss(
    model: GaussDeflection, skew: Skew, used: int, lanes: Lanes, shift_m: Array
) -> None:
    for n in range(used):
        shift_m[n] = gauss_shift_m(model, skew, lanes.turbulence[n], lanes.distance_m[n])


@inlined
def deflect_by_jimenez(
    model: JimenezDeflection,
    source: Source,
    yaw_rad: float,
    used: int,
    lanes: Lanes,
    shift_m: Array,
) -> None:
    if not yaw_rad:
        for n in range(used):
            shift_m[n] = model.ad + model.bd * lanes.distance_m[n]
        return
    angle = f32(math.sin(2 * yaw_rad) * source.thrust / 4)
    for n in range(used):
        shift_m[n] = jimenez_shift_m(model, source.diameter_m, angle, lanes.distance_m[n])
