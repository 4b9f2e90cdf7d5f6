"""Wake steering that never gives less than no steering."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from windbid.arrays import Floats
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.conditions import Conditions, cut_out_ms, power_curve_mw
from windbid.wakes.coverage import not_covered
from windbid.wakes.engines import Engine, farm_power_mw
from windbid.wakes.farm import Farm
from windbid.wakes.geometry import along_and_across_m, geometric_yaw_deg
from windbid.wakes.solver.search import SWEEPS

Steering = Literal["none", "geometric", "optimised"]
YAW_LIMIT_DEG = 25.0
ERROR_QUANTILES = np.array([NormalDist().inv_cdf(each) for each in np.arange(0.1, 1, 0.2)])
"""Five equally likely errors stand for a normal distribution."""


@dataclass(frozen=True, eq=False)
class Steered:
    unsteered_mw: Floats
    power_mw: Floats
    yaw_deg: Floats
    """A row for each condition and a column for each turbine; zeros where steering does not pay."""


def can_steer(farm: Farm) -> bool:
    """FLORIS allows no yaw without a deflection model."""
    return len(farm) > 0 and farm.model_of("deflection") != "none"


def steer(
    engine: Engine, conditions: Conditions, steering: Steering, limit_deg: float = YAW_LIMIT_DEG
) -> Steered:
    """The farm's power with and without steering, and the angles."""
    unsteered_mw = farm_power_mw(engine, conditions)
    best = Steered(unsteered_mw, unsteered_mw, np.zeros((len(conditions), len(engine.farm))))
    if steering == "none" or not can_steer(engine.farm):
        return best
    geometric = geometric_yaw_deg(engine.farm, conditions.direction_deg, limit_deg)
    best = keep_better(engine, conditions, best, [geometric])
    if steering == "optimised":
        searched, rows = best.yaw_deg.copy(), _worth_steering(engine, conditions, best)
        searched[rows] = search_yaw_deg(engine, conditions.take(rows), searched[rows], limit_deg)
        best = keep_better(engine, conditions, best, [searched])
    return best


def _worth_steering(engine: Engine, conditions: Conditions, best: Steered) -> np.ndarray:
    """Where wakes cost power. Near cut-out, yaw would only hide the storm from the power curve."""
    losing = best.power_mw < power_curve_mw(engine.farm, conditions.speed_ms) * (1 - 1e-6)
    return np.flatnonzero(losing & (conditions.speed_ms < cut_out_ms(engine.farm)))


def keep_better(
    engine: Engine, conditions: Conditions, best: Steered, candidates: Iterable[Floats]
) -> Steered:
    """For each condition, the best of what there is and some other sets of angles."""
    power_mw, yaw_deg = best.power_mw.copy(), best.yaw_deg.copy()
    open_rows = _worth_steering(engine, conditions, best)
    for candidate in candidates:
        rows = open_rows[(candidate[open_rows] != yaw_deg[open_rows]).any(axis=1)]
        tried_mw = farm_power_mw(engine, conditions.take(rows), candidate[rows])
        better = tried_mw > power_mw[rows]
        power_mw[rows[better]], yaw_deg[rows[better]] = tried_mw[better], candidate[rows[better]]
    return Steered(best.unsteered_mw, power_mw, yaw_deg)


def yawed_power_mw(
    engine: Engine, conditions: Conditions, yaw_deg: Floats, error_deg: float = 0.0
) -> Floats:
    """The unsteered power plus the mean gain of angles that were set for a direction with this error."""
    if not error_deg:
        return farm_power_mw(engine, conditions, yaw_deg)
    gains_mw = []
    for off_deg in error_deg * ERROR_QUANTILES / ERROR_QUANTILES.std():
        direction_deg = conditions.direction_deg + off_deg
        came = Conditions.of(conditions.speed_ms, direction_deg, conditions.turbulence)
        gains_mw.append(farm_power_mw(engine, came, yaw_deg) - farm_power_mw(engine, came))
    return np.asarray(farm_power_mw(engine, conditions) + np.mean(gains_mw, axis=0))


def despite_error(
    engine: Engine, conditions: Conditions, exact: Steered, error_deg: float
) -> Steered:
    """The best of the whole angles, half of them and none, where the direction is known with an error."""
    rows = np.flatnonzero(exact.yaw_deg.any(axis=1))
    power_mw, yaw_deg = exact.unsteered_mw.copy(), np.zeros_like(exact.yaw_deg)
    for tried_deg in (exact.yaw_deg[rows], exact.yaw_deg[rows] / 2) if len(rows) else ():
        tried_mw = yawed_power_mw(engine, conditions.take(rows), tried_deg, error_deg)
        better = tried_mw > power_mw[rows]
        power_mw[rows[better]], yaw_deg[rows[better]] = tried_mw[better], tried_deg[better]
    return Steered(exact.unsteered_mw, power_mw, yaw_deg)


def search_yaw_deg(
    engine: Engine, conditions: Conditions, start_deg: Floats, limit_deg: float
) -> Floats:
    """Angles from a search that starts at `start_deg`, compiled if the farm's model allows."""
    if not_covered(engine.farm) is None:
        found = CompiledEngine(engine.farm).improve_yaw_deg(conditions, start_deg, limit_deg)
        return np.clip(found.round(4), -limit_deg, limit_deg)
    order = np.argsort(along_and_across_m(engine.farm, conditions.direction_deg)[0], axis=1)
    yaw_deg, rows = start_deg.copy(), np.arange(len(conditions))
    best_mw = farm_power_mw(engine, conditions, yaw_deg)
    for sweep, shares in enumerate(SWEEPS):
        for turbine in order.T:
            now_deg = yaw_deg[rows, turbine] * (sweep > 0)
            for share in shares:
                trial = yaw_deg.copy()
                trial[rows, turbine] = np.clip(now_deg + share * limit_deg, -limit_deg, limit_deg)
                power_mw = farm_power_mw(engine, conditions, trial)
                better = power_mw > best_mw
                yaw_deg[better], best_mw[better] = trial[better], power_mw[better]
    return yaw_deg
