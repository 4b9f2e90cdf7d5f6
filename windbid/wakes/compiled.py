"""The compiled engine: a farm as the solver's arrays, and running it on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from windbid.arrays import Floats
from windbid.wakes.conditions import Conditions
from windbid.wakes.coverage import read_model
from windbid.wakes.entries import number
from windbid.wakes.farm import Farm
from windbid.wakes.geometry import along_and_across_m
from windbid.wakes.rotor_points import cubic_mean
from windbid.wakes.solver.search import search_conditions
from windbid.wakes.solver.sweep import solve, solve_conditions
from windbid.wakes.solver.vortices import CORE_RADIUS_D, vortex
from windbid.wakes.state import Rotors, Turbines, new_flow, new_lanes
from windbid.wakes.vector_math import f32, short_loops

CONDITIONS_AT_ONCE = 256
KARMAN = 0.41


def _v_per_tip(farm: Farm, diameter_m: float, top_shear: float, bottom_shear: float) -> float:
    """The mean sideways wind on a rotor, per m2/s in the vortices at its own tips."""
    points, core_m = farm.rotor_points, f32(CORE_RADIUS_D * diameter_m)
    v_ms = [
        vortex(
            f32(strength), f32(across_d * diameter_m), f32((above_d - tip_d) * diameter_m), core_m
        )[0]
        for across_d, above_d in zip(points.across_d, points.above_d, strict=True)
        for strength, tip_d in ((top_shear, 0.5), (-bottom_shear, -0.5))
    ]
    return sum(v_ms) / len(points)


def _rotors(farm: Farm) -> Rotors:
    flow, points = farm.document["flow_field"], farm.rotor_points
    shear = float(flow["wind_shear"])

    def stated(path: str) -> Floats:
        return np.array([number(kind.definition, path, farm.file) for kind in farm.kinds])

    def curves(name: str) -> Floats:
        longest = max(len(kind.speed_ms) for kind in farm.kinds)
        return np.array([np.resize(getattr(kind, name), longest) for kind in farm.kinds])

    diameter_m, hub_m = stated("rotor_diameter"), stated("hub_height")
    z_m = hub_m[:, None] + diameter_m[:, None] * points.above_d
    profile = (z_m / farm.reference_height_m) ** shear
    mean_profile = float(profile[farm.kind].mean()) if len(farm) else 1.0
    top_shear, bottom_shear = ((1 + tip_d * diameter_m / hub_m) ** shear for tip_d in (0.5, -0.5))

    def viscosity_m(height_m: Floats) -> Floats:
        """From Prandtl's mixing length, capped at an eighth of the diameter."""
        mixing_m = KARMAN * height_m / (1 + KARMAN * height_m / (diameter_m[:, None] / 8))
        gradient = abs(shear) * (height_m / farm.reference_height_m) ** shear / height_m
        return np.asarray(mixing_m**2 * gradient / mean_profile, np.float32)

    sizes = zip(diameter_m, top_shear, bottom_shear, strict=True)
    return Rotors(
        diameter_m=diameter_m.astype(np.float32),
        hub_height_m=hub_m.astype(np.float32),
        tip_speed_ratio=stated("TSR"),
        top_shear=top_shear,
        bottom_shear=bottom_shear,
        v_per_tip=np.array([_v_per_tip(farm, *each) for each in sizes]),
        density_factor=np.cbrt(
            float(flow["air_density"]) / stated("power_thrust_table.ref_air_density")
        ),
        yaw_exponent=stated("power_thrust_table.cosine_loss_exponent_yaw"),
        curve_length=np.array([len(kind.speed_ms) for kind in farm.kinds]),
        curve_speed_ms=curves("speed_ms"),
        curve_power_mw=curves("power_mw"),
        curve_thrust=curves("thrust"),
        across_m=(diameter_m[:, None] * points.across_d).astype(np.float32),
        z_m=z_m.astype(np.float32),
        profile=profile.astype(np.float32),
        free_profile=cubic_mean(profile),
        viscosity_m=viscosity_m(z_m),
        hub_viscosity_m=viscosity_m(hub_m[:, None]).ravel(),
        weight=points.weight,
        points=len(points),
        on_disc=points.on_disc,
        mean_profile=mean_profile,
        largest_diameter_m=f32(diameter_m.max()),
    )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CompiledEngine:
    """The solver, compiled on first use and cached on disk."""

    name = "compiled"

    def __init__(self, farm: Farm) -> None:
        self.farm, self._rotors, self._model = farm, _rotors(farm), read_model(farm)

    def turbine_power_mw(self, conditions: Conditions, yaw_deg: Floats | None = None) -> Floats:
        return self._run(solve_conditions, conditions, yaw_deg, CONDITIONS_AT_ONCE)

    def improve_yaw_deg(self, conditions: Conditions, yaw_deg: Floats, limit_deg: float) -> Floats:
        return self._run(search_conditions, conditions, yaw_deg, 4, float(limit_deg))

    def _load_solver(self) -> None:
        """Load `solve` before its callers, so that they link to it.

        A caller's cache holds a copy of its own, optimised a second time, that runs at half the speed.
        """
        one, points = np.zeros(1, np.float32), self._rotors.points
        alone = Turbines(one, one, np.zeros(1, np.int64), one)
        scratch = new_flow(1, points), new_lanes(1, points)
        with short_loops():
            solve(self._model, self._rotors, alone, 8.0, 0.1, *scratch)

    def _run(
        self,
        kernel: Callable[..., Floats],
        conditions: Conditions,
        yaw_deg: Floats | None,
        most: int,
        *more: float,
    ) -> Floats:
        """A kernel's value for each condition and turbine, in batches spread over the cores."""
        result = np.zeros((len(conditions), len(self.farm)))
        size = max(1, min(most, -(-len(conditions) // usable_cores())))

        self._load_solver()

        def batch(first: int) -> None:
            rows = slice(first, first + size)
            directions_deg, index = np.unique(conditions.direction_deg[rows], return_inverse=True)
            x_m, y_m = along_and_across_m(self.farm, directions_deg)
            order = np.argsort(x_m, axis=1, kind="stable")
            x_m, y_m = (np.take_along_axis(m, order, axis=1).astype(np.float32) for m in (x_m, y_m))
            order = order[index]
            yaw = np.zeros(order.shape, np.float32)
            if yaw_deg is not None:
                yaw[:] = np.take_along_axis(yaw_deg[rows], order, axis=1)
            turbines = Turbines(x_m[index], y_m[index], self.farm.kind[order], yaw)
            speed_ms, turbulence = (
                np.array(a[rows], float) for a in (conditions.speed_ms, conditions.turbulence)
            )
            found = kernel(self._model, self._rotors, turbines, speed_ms, turbulence, *more)
            np.put_along_axis(result[rows], order, found, axis=1)

        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(batch, range(0, len(conditions) if len(self.farm) else 0, size)))
        return result
