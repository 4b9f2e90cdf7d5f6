"""SCADA as power ratios by direction and speed, from the turbines that ran as usual."""

import numpy as np

from windbid.arrays import Floats, Mask, sum_by
from windbid.errors import WindbidError
from windbid.wakes.calibration.ratios import Cells, Ratios
from windbid.wakes.calibration.scada import NEAR_RATED_PU, Scada
from windbid.wakes.conditions import cut_out_ms, power_curve_mw
from windbid.wakes.farm import Farm
from windbid.wakes.geometry import along_and_across_m

SECTOR_DEG = 3.0
SPEED_BINS = 3
LEAST_FREE_PU = 0.12
"""In less wind than gives this, a waked turbine can stand still without being stopped."""
FEWEST_PERIODS = 3
FEWEST_RATIOS = 10
SHADOW_SLOPE = 0.25
"""Wide enough for a wake and a vane's scatter together."""
SHADOW_LENGTH_D = 25.0


def _shadows(farm: Farm, direction_deg: float) -> Mask:
    """Whether the turbine of each row may wake that of each column."""
    x_m, y_m = (axis[0] for axis in along_and_across_m(farm, np.array([direction_deg])))
    behind_m, aside_m = x_m - x_m[:, None], np.abs(y_m - y_m[:, None])
    diameter_m = farm.each("diameter_m")[:, None]
    within = (behind_m > 0) & (behind_m < SHADOW_LENGTH_D * diameter_m)
    return np.asarray(within & (aside_m < diameter_m + SHADOW_SLOPE * behind_m))


def _usable(scada: Scada, farm: Farm, offset_deg: float) -> tuple[Mask, Mask]:
    """The readings of usual turbines behind no unusual one, and those among them in free wind."""
    unusual = scada.stopped() | scada.curtailed()
    usable, free = np.zeros_like(unusual), np.zeros_like(unusual)
    whole_deg = np.round(scada.direction_deg - offset_deg) % 360
    for direction_deg in np.unique(whole_deg[~np.isnan(whole_deg)]):
        rows, shadows = whole_deg == direction_deg, _shadows(farm, direction_deg)
        behind_unusual = unusual[rows].astype(np.float32) @ shadows.astype(np.float32) > 0
        usable[rows] = ~unusual[rows] & ~behind_unusual
        free[rows] = usable[rows] & ~shadows.any(axis=0)
    return usable, free


def _speed_giving_ms(farm: Farm, power_pu: Floats) -> Floats:
    speed_ms = np.arange(0, cut_out_ms(farm), 0.05)
    rising_pu = np.maximum.accumulate(power_curve_mw(farm, speed_ms)) / farm.rated_mw
    return np.asarray(np.interp(power_pu, rising_pu, speed_ms))


def binned(scada: Scada, farm: Farm, offset_deg: float, what: str) -> Ratios:
    """Each turbine's power over the mean of all, so that no anemometer has to be trusted.

    Turbines are left out in different periods, so each is first taken over the free turbines' power.
    """
    usable, free = _usable(scada, farm, offset_deg)
    free_pu = np.sum(scada.power_pu, axis=1, where=free) / np.maximum(free.sum(axis=1), 1)
    periods = (free_pu > LEAST_FREE_PU) & (free_pu < NEAR_RATED_PU)
    usable, free_pu, power_pu = usable[periods], free_pu[periods], scada.power_pu[periods]

    speed_ms = _speed_giving_ms(farm, free_pu)
    slowest_ms, fastest_ms = _speed_giving_ms(farm, np.array([LEAST_FREE_PU, NEAR_RATED_PU]))
    speed_bin = np.digitize(speed_ms, np.linspace(slowest_ms, fastest_ms, SPEED_BINS + 1)[1:-1])
    bin_pu = np.maximum(sum_by(speed_bin, free_pu, SPEED_BINS), 1e-9)
    bin_ms = sum_by(speed_bin, speed_ms * free_pu, SPEED_BINS) / bin_pu
    sectors = round(360 / SECTOR_DEG)
    sector = np.round(scada.direction_deg[periods] / SECTOR_DEG).astype(np.int64) % sectors
    codes, cell = np.unique(sector * SPEED_BINS + speed_bin, return_inverse=True)

    def by_cell(values: Floats) -> Floats:
        columns = np.where(usable, values, 0).T
        return np.column_stack([sum_by(cell, column, len(codes)) for column in columns])

    counts = by_cell(np.ones(1))
    present = counts >= FEWEST_PERIODS
    present &= present.sum(axis=1, keepdims=True) > 1
    row_cell, turbine = np.nonzero(present)
    if len(turbine) < FEWEST_RATIOS:
        raise WindbidError(
            f"too little SCADA {what}: {periods.sum()} of {len(periods)} periods have a direction, "
            "part load and a free turbine that runs as usual"
        )
    rated_mw = farm.each("rated_mw")
    level_mw = by_cell(power_pu * rated_mw)[present] / by_cell(free_pu[:, None])[present]
    mean_mw = sum_by(row_cell, level_mw)[row_cell] / present.sum(axis=1)[row_cell]
    cells = Cells(
        direction_deg=codes // SPEED_BINS * SECTOR_DEG,
        speed_ms=bin_ms[codes % SPEED_BINS],
        sector_deg=np.full(len(codes), SECTOR_DEG),
        reference=present,
    )
    return Ratios(cells, row_cell, turbine, level_mw / mean_mw, counts[present], from_scada=True)


def describe_left_out(scada: Scada) -> list[str]:
    windy = (scada.power_pu > LEAST_FREE_PU).any(axis=1)
    stopped, curtailed = scada.stopped()[windy].mean(), scada.curtailed()[windy].mean()
    notes = [
        f"Of the readings in {windy.sum():,} periods with wind, {stopped:.1%} are stopped or missing "
        f"and {curtailed:.1%} curtailed. They are left out, with the turbines behind them."
    ]
    if not scada.shows_curtailment():
        notes.append(
            "The SCADA has no set-point, pitch or wind speed, so only flat power shows curtailment."
        )
    return notes
