"""Storage in the day's programme: arbitrage between periods, and the reserve that it can hold."""

from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats, Ints
from windbid.storage import Storage
from windbid.strategies.optimiser.programme import Programme
from windbid.strategies.storage_plan import TIE


@dataclass(frozen=True, eq=False)
class StorageVariables:
    """By period."""

    charge: Ints
    discharge: Ints
    up: Ints
    down: Ints


def add_storage(
    programme: Programme,
    storage: Storage,
    holds_mw: tuple[Floats, Floats],
    price: Floats,
    hours: Floats,
) -> StorageVariables:
    """It already `holds_mw` upward and downward, and trades at `price`, by scenario and period."""
    power_mw = np.full(len(hours), storage.power_mw)
    # At a negative price, charging and discharging at once would be paid for wasting energy.
    flows = StorageVariables(
        programme.variables(power_mw),
        programme.variables(power_mw * (price.mean(axis=0) >= 0)),
        programme.variables(power_mw, holds_mw[0]),
        programme.variables(power_mw, holds_mw[1]),
    )
    programme.earn(flows.charge, -price * hours)
    programme.earn(flows.discharge, (price - storage.cost_per_mwh) * hours)
    programme.prefer(flows.charge, -TIE * hours)
    lowest, highest = (
        np.r_[storage.midnight_mwh, np.full(len(hours) - 1, mwh), storage.midnight_mwh]
        for mwh in storage.limits_mwh
    )
    stored = programme.variables(highest, lowest)
    _power(programme, flows, power_mw)
    _state_of_charge(programme, flows, stored, storage, hours)
    _endurance(programme, flows, stored, storage)
    return flows


def _power(programme: Programme, flows: StorageVariables, power_mw: Floats) -> None:
    """discharge + up <= power, and charge + down <= power"""
    programme.add(programme.rows(power_mw), np.stack([flows.discharge, flows.up]))
    programme.add(programme.rows(power_mw), np.stack([flows.charge, flows.down]))


def _state_of_charge(
    programme: Programme, flows: StorageVariables, stored: Ints, storage: Storage, hours: Floats
) -> None:
    """stored = what is left from before + efficiency * taken - given / efficiency"""
    rows = programme.rows(0 * hours, 0)
    programme.add(rows, stored[1:], -1)
    programme.add(rows, stored[:-1], (1 - storage.loss_per_hour) ** hours)
    programme.add(rows, flows.charge, hours * storage.efficiency)
    programme.add(rows, flows.discharge, -hours / storage.efficiency)


def _endurance(
    programme: Programme, flows: StorageVariables, stored: Ints, storage: Storage
) -> None:
    """At both ends of a period, stored energy covers a call upward and free room one downward."""
    (lowest, highest), hours = storage.limits_mwh, storage.endurance_minutes / 60
    ends = np.stack([stored[:-1], stored[1:]])
    energy = programme.rows(np.inf, np.full(ends.shape, lowest - 1e-6))
    programme.add(energy, ends)
    programme.add(energy, flows.up, -hours / storage.efficiency)
    room = programme.rows(np.full(ends.shape, highest + 1e-6))
    programme.add(room, ends)
    programme.add(room, flows.down, hours * storage.efficiency)
