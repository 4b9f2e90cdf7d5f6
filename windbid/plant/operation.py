"""Storage serving its plan and its calls, period by period, within its own and the grid's limits."""

from dataclasses import dataclass
from itertools import islice
from math import isnan
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats
from windbid.plant.commitments import SIGNS, Commitments, ReserveNeeds
from windbid.plant.limits import Plant
from windbid.plant.storage import Storage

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


class _Flows(NamedTuple):
    """By period, what storage did, and the charge and the wind that it did that with."""

    power_mw: Floats
    called_mw: Floats
    cycled_mw: Floats
    start_mwh: Floats
    kept_mwh: Floats
    """What the period's losses leave of `start_mwh`."""
    end_mwh: Floats
    output_mw: Floats
    """The wind's, as planned."""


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
    zeros = np.zeros((6, len(wind_mw)))
    if (storage := plant.storage) is None:
        return StorageRun(zeros[0], zeros[1], zeros[2:4], zeros[4], zeros[5])
    periods = range(len(wind_mw)) if periods is None else periods
    start_mwh = storage.start_mwh if stored_mwh is None else stored_mwh
    flows, reserve_mw = _flows(plant, commitments, wind_mw, periods, start_mwh), zeros[:2]
    reserve_mw[:, periods] = _held_reserve_mw(plant, commitments, flows)[:, periods]
    return StorageRun(flows.power_mw, flows.called_mw, reserve_mw, flows.cycled_mw, flows.end_mwh)


def _flows(
    plant: Plant, commitments: Commitments, wind_mw: Floats, periods: range, start_mwh: float
) -> _Flows:
    assert plant.storage
    storage, plan, hours = plant.storage, commitments.storage_plan, commitments.rules.periods.hours
    wind_mw = np.where(np.isnan(wind_mw), AMPLE_MW, wind_mw)
    output_mw = commitments.planned_output_mw(plant, wind_mw)
    by_period = np.broadcast(
        hours,
        storage.within_cycles(plan.power_mw, hours),
        call_on_storage_mw(plant, commitments, wind_mw, output_mw),
        sum(mw.min(axis=0) for mw in commitments.steady_on_storage_mw.values()),
        plant.discharge_mw,
        plant.charge_mw,
        plant.grid.export_limit_mw,
        plant.grid.import_limit_mw + output_mw,  # storage charges from the grid and the wind
        plant.measured_mwh,
    )
    kept_back_mwh = None if plant.has_wind else _kept_back_mwh(storage, commitments)
    (lowest, highest), efficiency = storage.limits_mwh, storage.efficiency
    found, loss = np.zeros((6, len(hours))), storage.round_trip_loss
    for t, given in zip(periods, islice(by_period, periods.start, periods.stop), strict=True):
        length, scheduled_mw, call_mw, cycled_mw, *limits_mw, measured_mwh = map(float, given)
        giving_mw, taking_mw, export_mw, supply_mw = limits_mw
        start_mwh = start_mwh if isnan(measured_mwh) else measured_mwh
        kept_mwh = start_mwh * (1 - storage.loss_per_hour) ** length
        if kept_back_mwh is not None:
            room_mwh = np.array([kept_mwh - lowest, highest - kept_mwh]) - kept_back_mwh[:, t]
            up_mw, down_mw = room_mwh * [efficiency, 1 / efficiency] / length + ROUNDING_MW / 10
            # No wind can stand in for its reserve, so a trade gives way where it would use that charge.
            scheduled_mw = min(
                max(scheduled_mw, min(-down_mw - call_mw, 0)), max(up_mw - call_mw, 0)
            )
        wanted_mw = min(max(scheduled_mw, -taking_mw), giving_mw) + call_mw
        spare_mwh = kept_mwh - lowest + storage.charge_change_mwh(min(wanted_mw, 0), length)
        cycled_mw = min(cycled_mw, giving_mw)
        if cycled_mw * loss * length > spare_mwh + 1e-6:
            cycled_mw = 0  # an empty store follows no signal
        kept_mwh -= cycled_mw * loss * length
        most_mw = min(max(kept_mwh - lowest, 0) * efficiency / length, export_mw)
        least_mw = -min(max(highest - kept_mwh, 0) / efficiency / length, supply_mw)
        power_mw = min(max(wanted_mw, least_mw, -taking_mw), most_mw, giving_mw)
        # What it cannot give is missing from the call first, as operators measure from the plan.
        called_mw = min(max(power_mw - scheduled_mw, min(call_mw, 0)), max(call_mw, 0))
        end_mwh = kept_mwh + storage.charge_change_mwh(power_mw, length)
        found[:, t] = power_mw, called_mw, cycled_mw, start_mwh, kept_mwh, end_mwh
        start_mwh = end_mwh
    return _Flows._make([*found, output_mw])


def _needs(storage: Storage, commitments: Commitments) -> ReserveNeeds:
    won_mw = {name: each.mw for name, each in commitments.reserves.items()}
    return ReserveNeeds.of(commitments.rules, storage, won_mw)


def _kept_back_mwh(storage: Storage, commitments: Commitments) -> Floats:
    """By direction, the charge and the room that the reserve of each period and of the next needs."""
    hours, reserve_mw = _needs(storage, commitments).hours, commitments.storage_plan.reserve_mw
    lasting_mwh = hours * reserve_mw / storage.efficiency**SIGNS
    kept_back_mwh = np.maximum(lasting_mwh, 0)
    kept_back_mwh[:, :-1] = np.maximum(lasting_mwh[:, :-1], lasting_mwh[:, 1:])
    return np.asarray(kept_back_mwh)


def _held_reserve_mw(plant: Plant, commitments: Commitments, flows: _Flows) -> Floats:
    """By direction, as much of the planned reserve as the rating, the connection and the charge allow."""
    assert plant.storage
    storage, planned_mw = plant.storage, commitments.storage_plan.reserve_mw
    needs, hours = _needs(storage, commitments), commitments.rules.periods.hours
    (lowest, highest), efficiency = storage.limits_mwh, storage.efficiency
    uncalled_mw = flows.power_mw - flows.called_mw
    change_mwh = -uncalled_mw * hours * np.where(uncalled_mw > 0, 1 / efficiency, efficiency)
    ends_mwh = np.array([flows.end_mwh, flows.kept_mwh + change_mwh])
    above_mwh = np.minimum(flows.start_mwh, ends_mwh.max(axis=0)) - lowest
    below_mwh = highest - np.maximum(flows.start_mwh, ends_mwh.min(axis=0))
    energy_mwh = np.array([above_mwh * efficiency, below_mwh / efficiency])
    # The wind keeps what its own downward reserve needs.
    wind_down_mw = (commitments.reserve_mw[1] - planned_mw[1]).clip(0, flows.output_mw)
    supply_mw = plant.grid.import_limit_mw + flows.output_mw - wind_down_mw
    connection_mw = np.array([plant.grid.export_limit_mw + 0 * hours, supply_mw])
    rating_mw = np.array([plant.discharge_mw + 0 * hours, plant.charge_mw + 0 * hours])
    freed_mw, kept_free_mw = -SIGNS * uncalled_mw, (needs.opposite_power * planned_mw)[::-1]
    unlimited = np.full(planned_mw.shape, np.inf)
    possible_mw = np.min(
        [
            (rating_mw + freed_mw - kept_free_mw) / np.maximum(needs.power, 1),
            connection_mw + freed_mw,
            np.divide(energy_mwh, needs.hours, out=unlimited, where=needs.hours != 0),
        ],
        axis=0,
    )
    return np.where(possible_mw > planned_mw - ROUNDING_MW, planned_mw, np.maximum(possible_mw, 0))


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
            run = _flows(plant, commitments, wind_mw, periods, stored_mwh)
            given_mw = np.maximum(
                np.maximum(run.power_mw, 0) + run.cycled_mw, commitments.storage_plan.power_mw
            )
            drawn_mwh += (given_mw * hours)[self.period : period].sum() / plant.storage.efficiency
            stored_mwh = float(run.end_mwh[period - 1])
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
