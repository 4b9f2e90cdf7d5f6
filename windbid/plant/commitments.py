"""What a portfolio has sold, and so what its plant must do. Periods are on the last axis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats, Mask, or_zero
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules
from windbid.markets.products import DIRECTIONS
from windbid.markets.reserve_calls import ReserveCalls
from windbid.plant.limits import Plant
from windbid.plant.storage import Storage

SIGNS = np.array([[1], [-1]])
SIDES = {
    each: np.array([[1.0 * (each != "down")], [1.0 * (each != "up")]])
    for each in (*DIRECTIONS, "symmetric", "energy")
}


@dataclass(frozen=True, eq=False)
class StoragePlan:
    """What storage is to do unless it is called."""

    power_mw: Floats
    """Discharge; below zero, charging."""
    reserve_mw: Floats
    """By direction, its part of the reserve."""


@dataclass(frozen=True, eq=False)
class Commitments:
    rules: DayRules
    awards: Mapping[str, Award]
    """Of the day-ahead auction and of the reserves."""
    trades: Mapping[str, Award] = field(default_factory=dict)
    """In the intraday auctions and continuous trading; below zero, bought."""
    calls: Mapping[str, Award] = field(default_factory=dict)
    """By balancing product; below zero, downward."""
    stopped: Mask | bool = False
    """Where the farm is curtailed, as the market refused its energy."""
    plan: StoragePlan | None = None
    storage_calls_mw: Mapping[str, Floats] = field(default_factory=dict)
    """By reserve and direction: what storage is drained by, unpaid, beyond `reserve_calls`."""
    reserve_calls: Mapping[str, Award] = field(default_factory=dict)
    """By reserve and direction: what is called pro rata."""

    @property
    def energy_mw(self) -> Floats:
        return self.awards[self.rules.energy].mw

    @cached_property
    def reserves(self) -> dict[str, Award]:
        """In serving order."""
        return {name: self.awards[name] for name in self.rules.reserves if name in self.awards}

    def _total(self, parts: Iterable[Floats]) -> Floats:
        return sum(parts, np.zeros(self.energy_mw.shape[-1])).round(6)

    def _by_direction(self, up: Iterable[Floats], down: Iterable[Floats]) -> Floats:
        nothing = np.zeros(self.energy_mw.shape[-1])
        both = sum(up, nothing), sum(down, nothing)
        is_alike = both[0].shape == both[1].shape
        return np.array(both if is_alike else np.broadcast_arrays(*both)).round(6)

    @cached_property
    def traded_mw(self) -> Floats:
        return self._total(each.mw for each in self.trades.values())

    @property
    def sold_mw(self) -> Floats:
        """The energy of all markets, net, before any call."""
        return self.energy_mw + self.traded_mw

    @cached_property
    def reserve_mw(self) -> Floats:
        """By direction."""
        products, won = self.rules.products, self.reserves.items()
        return self._by_direction(
            (each.mw for name, each in won if products[name].holds_back),
            (each.mw for name, each in won if products[name].direction != "up"),
        )

    @cached_property
    def obliged_mw(self) -> Floats:
        """By direction, the reserve that is called as balancing energy."""
        up, down = (
            [self.awards[name].mw for name in self.rules.obliging(each) if name in self.awards]
            for each in DIRECTIONS
        )
        return self._by_direction(up, down)

    def obliged_in(self, balancing: str) -> Floats:
        """The reserve whose awards oblige bids in this balancing product."""
        products, won = self.rules.products, self.reserves.items()
        return self._total(each.mw for name, each in won if products[name].obliges == balancing)

    @cached_property
    def balancing_mw(self) -> Floats:
        """By direction, the balancing energy that is called."""
        called = [each.mw for each in self.calls.values()]
        return self._by_direction(
            (np.maximum(mw, 0) for mw in called), (np.maximum(-mw, 0) for mw in called)
        )

    @cached_property
    def steady_calls_mw(self) -> dict[str, Floats]:
        """By reserve and direction, all that is called without a bid of balancing energy."""
        return self._with_storage_calls(1.0)

    @cached_property
    def steady_on_storage_mw(self) -> dict[str, Floats]:
        """Storage's part of `steady_calls_mw`."""
        return self._with_storage_calls(self.storage_share)

    def _with_storage_calls(self, share: Floats | float) -> dict[str, Floats]:
        called_mw = {name: each.mw * share for name, each in self.reserve_calls.items()}
        extra = self.storage_calls_mw.items()
        return called_mw | {name: called_mw.get(name, 0) + mw for name, mw in extra}

    @cached_property
    def steady_mw(self) -> Floats:
        """By direction, all of `steady_calls_mw`."""
        called = self.steady_calls_mw.values()
        return self._by_direction((mw[0] for mw in called), (mw[1] for mw in called))

    @property
    def activated_mw(self) -> Floats:
        """All calls, upward less downward."""
        balancing_mw, steady_mw = self.balancing_mw, self.steady_mw
        return np.asarray(balancing_mw[0] - balancing_mw[1] + steady_mw[0] - steady_mw[1])

    @cached_property
    def storage_plan(self) -> StoragePlan:
        """Storage without a plan is idle."""
        idle_mw = np.zeros((3, self.energy_mw.shape[-1]))
        return self.plan or StoragePlan(idle_mw[0], idle_mw[1:])

    @cached_property
    def storage_share(self) -> Floats:
        """By direction, how much of each reserve storage holds, and so of each call for it."""
        return np.minimum(self.storage_plan.reserve_mw / np.maximum(self.reserve_mw, 1e-9), 1)

    @cached_property
    def symmetric_on_wind_mw(self) -> Floats:
        """The symmetric reserve that storage does not hold both ways, and so leaves to the wind."""
        products, won = self.rules.products, self.reserves.items()
        sold_mw = self._total(
            each.mw for name, each in won if products[name].direction == "symmetric"
        )
        return np.asarray((sold_mw * (1 - self.storage_share.min(axis=0))).round(3))

    @property
    def storage_balancing_mw(self) -> Floats:
        """By direction, storage's share of the balancing energy. Voluntary bids are the wind's."""
        return np.minimum(self.balancing_mw, self.obliged_mw) * self.storage_share

    def output_limit_mw(self, storage_down_mw: Floats) -> Floats:
        """A stopped farm gives only the part of the downward reserve that storage does not hold."""
        return np.where(self.stopped, np.maximum(self.reserve_mw[1] - storage_down_mw, 0), np.inf)

    def planned_output_mw(self, plant: Plant, wind_mw: Floats) -> Floats:
        """What this much wind gives if storage keeps to its plan, and nothing is called."""
        plan = self.storage_plan
        usable_mw = np.minimum(wind_mw, plant.wind_room_mw(plan.power_mw, plan.reserve_mw[0]))
        held_mw = np.maximum(self.reserve_mw[0] - plan.reserve_mw[0], 0)
        limit_mw = self.output_limit_mw(plan.reserve_mw[1])
        return np.asarray(np.minimum(np.maximum(usable_mw - held_mw, 0), limit_mw))

    def called(self, calls: Mapping[str, ReserveCalls], storage: Storage | None) -> "Commitments":
        """The commitments once these shares of the awards are called, and storage holds its planned part."""
        reserve_calls, storage_calls_mw = {}, {}
        for name, award in self.reserves.items():
            awarded_mw, share = or_zero(award.mw), calls[name].share if name in calls else 0.0
            if name in calls:
                reserve_calls[name] = Award((share * awarded_mw).round(6), calls[name].price)
            if storage and (least := storage.least_called(self.rules.products[name])):
                extra = np.maximum(least * sides_of(self.rules, name) - share, 0)
                storage_calls_mw[name] = (extra * awarded_mw * self.storage_share).round(6)
        return replace(self, reserve_calls=reserve_calls, storage_calls_mw=storage_calls_mw)


class ReserveNeeds(NamedTuple):
    """What each MW of reserve asks of storage, by direction and period. It is 0 where none is held."""

    power: Floats
    opposite_power: Floats
    hours: Floats

    @classmethod
    def of(
        cls, rules: DayRules, storage: Storage, reserve_mw: Mapping[str, Floats]
    ) -> "ReserveNeeds":
        """For storage that holds a like part of each of these reserves."""
        sums = np.zeros((4, 2, len(rules.periods)))
        for name, mw in reserve_mw.items():
            product = rules.products[name]
            terms = (
                1,
                product.power_factor,
                product.opposite_power,
                storage.endurance_hours(product),
            )
            sums += np.array(terms)[:, None, None] * (mw * SIDES[product.direction])
        return cls(*(sums[1:] / np.maximum(sums[0], 1e-9)))


def sides_of(rules: DayRules, reserve: str) -> Floats:
    """A column by direction: 1 where the reserve can be called that way."""
    return SIDES[rules.products[reserve].direction].copy()
