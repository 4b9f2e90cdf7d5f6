"""Wind with storage in Pyomo. One model serves the day-ahead bids and each hour-ahead re-bid."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from windbid.markets.products import Direction
from windbid.storage import Storage
from windbid.strategies.solving import KeptModel

PER_PERIOD = (
    *("forecast", "secure", "sold", "bought", "charge", "discharge", "stored"),
    *("wind_up", "wind_down", "storage_up", "storage_down", "short_up", "short_down"),
)


@dataclass(frozen=True)
class Shape:
    hours: float
    blocks: tuple[tuple[Direction, tuple[int, ...]], ...]
    """Each product's direction, and its block in each period."""
    storage: Storage
    activation: tuple[float, float]
    """The share of the time for which upward and downward reserve are expected to be called."""


def build_model(shape: Shape) -> KeptModel:
    m = pyo.ConcreteModel()
    m.periods = pyo.Set(initialize=range(len(shape.blocks[0][1])))
    m.bid = pyo.Var(
        [(p, b) for p, (_, blocks) in enumerate(shape.blocks) for b in sorted(set(blocks))]
    )
    for name in PER_PERIOD:
        setattr(m, name, pyo.Var(m.periods, bounds=(0, None)))
    m.rules = pyo.ConstraintList()
    for t in m.periods:
        for family in (
            _energy_balance,
            _reserve_split,
            _wind_limits,
            _storage_power,
            _state_of_charge,
            _endurance,
        ):
            for rule in family(m, shape, t):
                m.rules.add(rule)
    return KeptModel(m)


def _bids(m: Any, shape: Shape, t: int, *directions: Direction) -> Any:
    return sum(
        m.bid[p, blocks[t]]
        for p, (direction, blocks) in enumerate(shape.blocks)
        if direction in directions
    )


def _energy_balance(m: Any, shape: Shape, t: int) -> list[Any]:
    """day-ahead + intraday + wind held back = forecast + discharge - charge

    The storage thesis prints its hour-ahead inequality the wrong way round.
    """
    position = _bids(m, shape, t, "energy") + m.sold[t] - m.bought[t]
    return [position + m.wind_up[t] == m.forecast[t] + m.discharge[t] - m.charge[t]]


def _reserve_split(m: Any, shape: Shape, t: int) -> list[Any]:
    """wind's part + storage's part + shortfall = reserve bid, which is constant through its block"""
    return [
        m.wind_up[t] + m.storage_up[t] + m.short_up[t] == _bids(m, shape, t, "up", "symmetric"),
        m.wind_down[t] + m.storage_down[t] + m.short_down[t]
        == _bids(m, shape, t, "down", "symmetric"),
    ]


def _wind_limits(m: Any, _: Shape, t: int) -> list[Any]:
    """The wind can turn down only what it produces: up + down <= the power counted on."""
    return [m.wind_up[t] + m.wind_down[t] <= m.secure[t]]


def _storage_power(m: Any, shape: Shape, t: int) -> list[Any]:
    """discharge + up <= power, and charge + down <= power

    Charging makes no room for more reserve here, so doing both at once can never pay.
    """
    power_mw = shape.storage.power_mw
    return [
        m.discharge[t] + m.storage_up[t] <= power_mw,
        m.charge[t] + m.storage_down[t] <= power_mw,
    ]


def _before(m: Any, shape: Shape, t: int) -> Any:
    return m.stored[t - 1] if t else shape.storage.midnight_mwh


def _state_of_charge(m: Any, shape: Shape, t: int) -> list[Any]:
    """stored = what is left from before + efficiency * taken - given / efficiency"""
    storage, (up, down) = shape.storage, shape.activation
    taken, given = m.charge[t] + down * m.storage_down[t], m.discharge[t] + up * m.storage_up[t]
    left = (1 - storage.loss_per_hour) ** shape.hours * _before(m, shape, t)
    return [
        m.stored[t]
        == left + shape.hours * (storage.efficiency * taken - given / storage.efficiency)
    ]


def _endurance(m: Any, shape: Shape, t: int) -> list[Any]:
    """At both ends of the period, stored energy covers a call upward and free room one downward."""
    storage = shape.storage
    (lowest, highest), hours = storage.limits_mwh, storage.endurance_minutes / 60
    return [
        rule
        for stored in ((_before(m, shape, t), m.stored[t]) if hours else ())
        for rule in (
            stored - m.storage_up[t] * hours / storage.efficiency >= lowest,
            stored + m.storage_down[t] * hours * storage.efficiency <= highest,
        )
    ]
