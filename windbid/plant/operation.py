"""Storage serving its plan and its calls, period by period, within its own and the grid's limits."""

from dataclasses import dataclass
from math import isnan
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats
from windbid.plant.commitments import SIGNS, Commitments, ReserveNeeds
from windbid.plant.limits import Plant

ROUNDING_MW = 1e-3
"""A reserve that storage misses by less than this is held. Plans are stored to six decimals."""
AMPLE_MW = 1e6


@dataclass(frozen=True, eq=False)
class StorageRun:
    """By period."""

    power_mw: Floats
    """What it gave; below zero, took."""
    called_mw: Floats
    """The part of that which served calls."""
    reserve_mw: Floats
    """By direction, the reserve that it had the power and the charge for."""
    cycled_mw: Floats
    """What symmetric reserve called both ways. It nets out at the meter, and loses a round trip."""
    stored_mwh: Floats
    """At the period's end."""


def run_storage(
    plant: Plant,
    commitments: Commitments,
    wind_mw: Floats,
    periods: range | None = None,
    stored_mwh: float | None = None,
) -> StorageRun:
    """Run some periods from a charge, by default the whole day from midnight's. The others stay 0.

    Where the wind is unknown, it is taken to be all that the plan needs.
    """
    count, wind_mw = len(wind_mw), np.where(np.isnan(wind_mw), AMPLE_MW, wind_mw)
    zeros = np.zeros((6, count))
    run = StorageRun(zeros[0], zeros[1], zeros[2:4], zeros[4], zeros[5])
    if (storage := plant.storage) is None:
        return run
    plan, hours = commitments.storage_plan, commitments.rules.periods.hours
    scheduled_mw = storage.within_cycles(plan.power_mw, hours)
    won_mw = {name: each.mw for name, each in commitments.reserves.items()}
    needs = ReserveNeeds.of(commitments.rules, storage, won_mw)
    kept_free_mw = (needs.opposite_power * plan.reserve_mw)[::-1]
    lasting_mwh = needs.hours * plan.reserve_mw / storage.efficiency**SIGNS
    kept_back_mwh = np.maximum(lasting_mwh, 0)
    kept_back_mwh[:, :-1] = np.maximum(lasting_mwh[:, :-1], lasting_mwh[:, 1:])
    giving_mw, taking_mw, measured_mwh = (
        each + np.zeros(count) for each in (plant.discharge_mw, plant.charge_mw, plant.measured_mwh)
    )
    output_mw = commitments.planned_output_mw(plant, wind_mw)
    call_mw = call_on_storage_mw(plant, commitments, wind_mw, output_mw)
    export_mw = plant.grid.export_limit_mw + np.zeros(count)
    # Storage charges from the grid and the wind, and the wind keeps what its own reserve needs.
    supply_mw = plant.grid.import_limit_mw + output_mw
    wind_down_mw = np.minimum(
        np.maximum(commitments.reserve_mw[1] - plan.reserve_mw[1], 0), output_mw
    )
    run.cycled_mw[:] = sum(mw.min(axis=0) for mw in commitments.steady_on_storage_mw.values())
    (lowest, highest), efficiency = storage.limits_mwh, storage.efficiency
    start_mwh = storage.start_mwh if stored_mwh is None else stored_mwh
    for t in range(count) if periods is None else periods:
        start_mwh = start_mwh if isnan(measured_mwh[t]) else measured_mwh[t]
        kept_mwh = start_mwh * (1 - storage.loss_per_hour) ** hours[t]
        if not plant.has_wind:
            room_mwh = np.array([kept_mwh - lowest, highest - kept_mwh]) - kept_back_mwh[:, t]
            up_mw, down_mw = room_mwh * [efficiency, 1 / efficiency] / hours[t] + ROUNDING_MW / 10
            # No wind can stand in for its reserve, so a trade gives way where it would use that charge.
            scheduled_mw[t] = min(
                max(scheduled_mw[t], min(-down_mw - call_mw[t], 0)), max(up_mw - call_mw[t], 0)
            )
        wanted_mw = min(max(scheduled_mw[t], -taking_mw[t]), giving_mw[t]) + call_mw[t]
        spare_mwh = kept_mwh - lowest + storage.charge_change_mwh(min(wanted_mw, 0), hours[t])
        run.cycled_mw[t] = min(run.cycled_mw[t], giving_mw[t])
        if run.cycled_mw[t] * storage.round_trip_loss * hours[t] > spare_mwh + 1e-6:
            run.cycled_mw[t] = 0  # an empty store follows no signal
        kept_mwh -= run.cycled_mw[t] * storage.round_trip_loss * hours[t]
        most_mw = min(max(kept_mwh - lowest, 0) * efficiency / hours[t], export_mw[t])
        least_mw = -min(max(highest - kept_mwh, 0) / efficiency / hours[t], supply_mw[t])
        power_mw = min(max(wanted_mw, least_mw, -taking_mw[t]), most_mw, giving_mw[t])
        # What it cannot give is missing from the call first, as operators measure from the plan.
        called_mw = min(max(power_mw - scheduled_mw[t], min(call_mw[t], 0)), max(call_mw[t], 0))
        uncalled_mw = power_mw - called_mw
        end_mwh = kept_mwh + storage.charge_change_mwh(power_mw, hours[t])
        uncalled_end_mwh = kept_mwh + storage.charge_change_mwh(uncalled_mw, hours[t])
        above_mwh = min(start_mwh, max(end_mwh, uncalled_end_mwh)) - lowest
        below_mwh = highest - max(start_mwh, min(end_mwh, uncalled_end_mwh))
        sides = (
            (giving_mw[t], export_mw[t], -uncalled_mw, above_mwh * efficiency),
            (taking_mw[t], supply_mw[t] - wind_down_mw[t], uncalled_mw, below_mwh / efficiency),
        )
        for side, (rating_mw, connection_mw, freed_mw, energy_mwh) in enumerate(sides):
            possible_mw = min(
                (rating_mw + freed_mw - kept_free_mw[side, t]) / max(needs.power[side, t], 1),
                connection_mw + freed_mw,
                energy_mwh / needs.hours[side, t] if needs.hours[side, t] else np.inf,
            )
            planned_mw = plan.reserve_mw[side, t]
            is_held = possible_mw > planned_mw - ROUNDING_MW
            run.reserve_mw[side, t] = planned_mw if is_held else max(possible_mw, 0)
        run.power_mw[t], run.called_mw[t], run.stored_mwh[t] = power_mw, called_mw, end_mwh
        start_mwh = end_mwh
    return run


class Charge(NamedTuple):
    """The store at a period's start."""

    period: int = 0
    stored_mwh: float = np.nan
    """NaN stands for the day's first charge."""
    drawn_mwh: float = 0.0
    """What has been drawn from it on the day."""

    def after(
        self, plant: Plant, commitments: Commitments, wind_mw: Floats, period: int
    ) -> "Charge":
        """At a later period's start, once storage has served these commitments."""
        assert plant.storage
        stored_mwh = plant.storage.start_mwh if isnan(self.stored_mwh) else self.stored_mwh
        drawn_mwh, hours = self.drawn_mwh, commitments.rules.periods.hours
        if periods := range(self.period, period):
            run = run_storage(plant, commitments, wind_mw, periods, stored_mwh)
            given_mw = np.maximum(
                np.maximum(run.power_mw, 0) + run.cycled_mw, commitments.storage_plan.power_mw
            )
            drawn_mwh += (given_mw * hours)[self.period : period].sum() / plant.storage.efficiency
            stored_mwh = float(run.stored_mwh[period - 1])
        measured_mwh = (plant.measured_mwh + 0 * hours)[period] if period < len(hours) else np.nan
        return Charge(period, stored_mwh if isnan(measured_mwh) else measured_mwh, drawn_mwh)


def call_on_storage_mw(
    plant: Plant, commitments: Commitments, wind_mw: Floats, output_mw: Floats
) -> Floats:
    """Storage's share of the calls, net. Within its reserve it also takes what the wind cannot."""
    if not plant.has_wind:
        return commitments.activated_mw
    plan = commitments.storage_plan
    headroom_mw = np.minimum(wind_mw, plant.wind_room_mw(plan.power_mw)) - output_mw
    obliged_mw = np.minimum(commitments.balancing_mw, commitments.obliged_mw)
    backing_mw = np.minimum(obliged_mw - np.array([headroom_mw, output_mw]), plan.reserve_mw)
    steady_mw = sum(commitments.steady_on_storage_mw.values())
    up_mw, down_mw = np.maximum(commitments.storage_balancing_mw, backing_mw) + steady_mw
    return np.asarray(up_mw - down_mw)
