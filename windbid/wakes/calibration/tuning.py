"""The things that a calibration fits, and the ratios that a farm gives under them."""

import copy
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.wakes.calibration.ratios import WHOLE_FARM, Cells, Ratios
from windbid.wakes.conditions import Conditions, free_speed_factors
from windbid.wakes.coverage import parameters
from windbid.wakes.engines import choose_engine
from windbid.wakes.entries import numbers
from windbid.wakes.farm import Farm

GROWTH = {
    ("velocity", "cc"): ("a_s", "b_s"),
    ("velocity", "gauss"): ("ka", "kb"),
    ("velocity", "jensen"): ("we",),
    ("velocity", "turboparkgauss"): ("A",),
    ("deflection", "gauss"): ("ka", "kb"),
    ("deflection", "jimenez"): ("kd",),
}
"""The parameters that say how fast a wake widens."""
DIRECTIONS_DEG = np.arange(360.0)
SOLUTIONS_KEPT = 16


class Tuning(NamedTuple):
    wake_growth: float
    """A factor on the farm file's."""
    turbulence_intensity: float
    direction_std_deg: float
    vane_offset_deg: float
    """How much the measured direction is above the true one."""
    turbulence_north: float = 0.0
    """Land and sea make turbulence differ by direction d: by exp(north cos d + east sin d)."""
    turbulence_east: float = 0.0

    def turbulence_factor(self, direction_deg: Floats) -> Floats:
        angle = np.radians(direction_deg)
        swing = self.turbulence_north * np.cos(angle) + self.turbulence_east * np.sin(angle)
        return np.asarray(np.exp(swing))

    def turbulence(self, direction_deg: Floats) -> Floats:
        return (self.turbulence_intensity * self.turbulence_factor(direction_deg)).clip(max=1)


def tuned_farm(farm: Farm, tuning: Tuning) -> Farm:
    """The farm with this growth, and this turbulence in its input file's own conditions."""
    if ("velocity", farm.model_of("velocity")) not in GROWTH:
        known = ", ".join(name for part, name in GROWTH if part == "velocity")
        raise InputError(farm.file, f"only these velocity models can be calibrated: {known}")
    wake, flow = copy.deepcopy(farm.document["wake"]), dict(farm.document["flow_field"])
    for (part, name), keys in GROWTH.items():
        if farm.model_of(part) == name:
            values, section = parameters(farm, part, name), f"wake_{part}_parameters"
            grown = {key: float(f"{values[key] * tuning.wake_growth:.6g}") for key in keys}
            models = wake.get(section) or {}
            wake[section] = models | {name: (models.get(name) or {}) | grown}
    if flow.get("wind_directions"):
        own_deg = numbers(farm.document, "flow_field.wind_directions", farm.file)
        flow["turbulence_intensities"] = tuning.turbulence(own_deg).round(4).tolist()
    return replace(farm, document=farm.document | {"wake": wake, "flow_field": flow})


def averaged_over_direction(power_mw: Floats, std_deg: float, sector_deg: float) -> Floats:
    """Over a normal spread and then evenly over a sector. The first axis has each whole degree."""
    per_deg = np.fft.rfftfreq(len(DIRECTIONS_DEG))
    damping = np.exp(-2 * (np.pi * std_deg * per_deg) ** 2) * np.sinc(sector_deg * per_deg)
    return np.fft.irfft(np.fft.rfft(power_mw, axis=0) * damping[:, None, None], axis=0)


class RatioModel:
    """A farm's modelled values of some measured ratios."""

    def __init__(self, farm: Farm, ratios: Ratios) -> None:
        self.farm, self.ratios = farm, ratios
        self._speeds_ms, self._speed = np.unique(ratios.cells.speed_ms, return_inverse=True)
        self._steady_mw = lru_cache(SOLUTIONS_KEPT)(self._solve)
        factors = free_speed_factors(farm)
        by_kind = [
            np.interp(ratios.cells.speed_ms * factor, kind.speed_ms, kind.power_mw, 0, 0)
            for kind, factor in zip(farm.kinds, factors, strict=True)
        ]
        self._unwaked_mw = np.column_stack(by_kind)[:, farm.kind]

    def __call__(self, tuning: Tuning) -> Floats:
        return self._ratios_of(self._in_cells_mw(tuning, self.ratios.cells))

    def efficiency(self, tuning: Tuning) -> Floats:
        """For each ratio, its turbine's power over that without wakes."""
        power_mw = self._in_cells_mw(tuning, self.ratios.cells)
        return self._of_turbines(power_mw) / self._of_turbines(self._unwaked_mw)

    def _solve(self, tuning: Tuning) -> Floats:
        """Power by direction, speed and turbine."""
        engine = choose_engine(tuned_farm(self.farm, tuning))
        direction_deg = DIRECTIONS_DEG[:, None]
        at = Conditions.of(self._speeds_ms, direction_deg, tuning.turbulence(direction_deg))
        power_mw = engine.turbine_power_mw(at)
        if not np.isfinite(power_mw).all():
            raise InputError(self.farm.file, f"the {engine.name} engine gives no number for it")
        return power_mw.reshape(len(DIRECTIONS_DEG), len(self._speeds_ms), -1)

    def _in_cells_mw(self, tuning: Tuning, cells: Cells) -> Floats:
        steady_mw = self._steady_mw(tuning._replace(direction_std_deg=0, vane_offset_deg=0))
        true_deg = cells.direction_deg - tuning.vane_offset_deg
        below, share = np.floor(true_deg).astype(np.int64), (true_deg % 1)[:, None]
        power_mw = np.zeros(cells.reference.shape)
        for sector_deg in np.unique(cells.sector_deg):
            mean_mw = averaged_over_direction(steady_mw, tuning.direction_std_deg, sector_deg)
            left, right = (mean_mw[(below + step) % 360, self._speed] for step in (0, 1))
            rows = cells.sector_deg == sector_deg
            power_mw[rows] = (left + share * (right - left))[rows]
        return power_mw

    def _of_turbines(self, power_mw: Floats) -> Floats:
        cell, turbine = self.ratios.cell, self.ratios.turbine
        return np.where(turbine == WHOLE_FARM, power_mw.mean(axis=1)[cell], power_mw[cell, turbine])

    def _ratios_of(self, power_mw: Floats) -> Floats:
        cell, reference = self.ratios.cell, self.ratios.cells.reference
        count = reference.sum(axis=1)
        mean_mw = np.sum(power_mw, axis=1, where=reference) / np.maximum(count, 1)
        reference_mw = np.where(count[cell] > 0, mean_mw[cell], self._of_turbines(self._unwaked_mw))
        return np.asarray(self._of_turbines(power_mw) / np.maximum(reference_mw, 1e-9))
