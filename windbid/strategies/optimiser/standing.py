"""Where a portfolio stands at a gate, before anything that is still open has been bid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.markets.offers import Offer, offered_mw
from windbid.scenarios.joint import JointDay
from windbid.settlement.reserves import Delivery, Reserve, deliver
from windbid.settlement.revenue import energy_value
from windbid.storage import Storage


@dataclass(frozen=True, eq=False)
class Standing:
    """Arrays have a column for each period, and most a row for each scenario."""

    day: JointDay
    capacity_mw: float
    secure_mw: Floats
    """The wind that is there with the delivery probability."""
    storage: Storage | None = None
    closed: Mapping[str, Sequence[Offer]] = field(default_factory=dict)
    """By product whose gate has closed: its award, or its offers until the result is out."""
    point_mw: Floats | None = None
    shortfall_cost: float = 0.0
    """What the prices asked allow for each MW and hour that is missing, beyond its penalty."""

    @property
    def energy_is_open(self) -> bool:
        return self.day.rules.energy not in self.closed

    @cached_property
    def open_reserves(self) -> list[str]:
        """In an order that neither their names nor the settings' order can change."""
        rules = self.day.rules

        def terms(name: str) -> tuple[bytes, bytes, str]:
            rest = rules.products[name].model_dump_json(exclude={"price_series", "obliges"})
            return self.day.price(name).tobytes(), self.day.depth_mw(name).tobytes(), rest

        priced = (name for name in rules.reserves if rules.series(name) in self.day.prices)
        return sorted((name for name in priced if name not in self.closed), key=terms)

    @cached_property
    def _sold(self) -> dict[str, Reserve]:
        """A reserve without a price to go by counts as taken, for nothing."""
        day, rules, sold = self.day, self.day.rules, {}
        for name, product in rules.reserves.items():
            if not (offers := self.closed.get(name)):
                continue
            if (price := day.prices.get(rules.series(name))) is None:
                sold[name] = Reserve(product, self._offered_mw(name), np.zeros(1))
            else:
                sold[name] = Reserve(product, day.cleared_mw(offers), price)
        return sold

    def _offered_mw(self, name: str) -> Floats:
        rules = self.day.rules
        return offered_mw(self.closed.get(name, ()), rules, name)[rules.block_of(name)]

    def _promised_mw(self, direction: str) -> Floats:
        rules = self.day.rules
        names = (
            n for n, each in rules.reserves.items() if each.direction in (direction, "symmetric")
        )
        return sum(map(self._offered_mw, names), np.zeros(len(rules.periods))).round(6)

    @cached_property
    def storage_holds_mw(self) -> tuple[Floats, Floats]:
        """Storage's part of the upward and downward reserve that has been bid."""
        up_mw, down_mw = self.storage.standing_reserve_mw if self.storage else (0.0, 0.0)
        return np.minimum(self._promised_mw("up"), up_mw), np.minimum(
            self._promised_mw("down"), down_mw
        )

    @cached_property
    def wind_holds_mw(self) -> Floats:
        """The wind that the reserve which has been bid may come to need."""
        return np.asarray(
            self._promised_mw("up") + self._promised_mw("down") - sum(self.storage_holds_mw)
        )

    @property
    def room_mw(self) -> Floats:
        """The secure power that further reserve may use."""
        return np.maximum(self.secure_mw - self.wind_holds_mw, 0)

    @cached_property
    def delivery(self) -> Delivery:
        return deliver(list(self._sold.values()), self.day.outturn, None, self.storage_holds_mw)

    @cached_property
    def downward_mw(self) -> Floats:
        """The output that the downward reserve which has been bid needs."""
        awards = (each.awarded_mw for each in self._sold.values() if each.product.direction != "up")
        total_mw = sum(awards, np.zeros_like(self.delivery.output_mw))
        return np.maximum(total_mw - self.storage_holds_mw[1], 0)

    @property
    def free_mw(self) -> Floats:
        """The wind that no reserve has claimed."""
        return np.maximum(self.delivery.output_mw - self.downward_mw, 0)

    @cached_property
    def margin(self) -> Floats:
        """What a MWh that is produced and sold earns."""
        return self.day.outturn.contract.margin(self.day.outturn.day_ahead_price)

    @cached_property
    def runs(self) -> Mask:
        """Where the farm is not curtailed."""
        return self.day.outturn.day_ahead_price >= self.day.outturn.contract.lowest_price

    def output_value(self, held_mw: Floats) -> Floats:
        """What the output earns per hour if this much more is held back.

        While energy is open it counts as sold, and the cost of imbalance is the energy bid's.
        """
        outturn = self.day.outturn
        output_mw = np.maximum(self.delivery.output_mw - held_mw, 0)
        output_mw = np.where(self.runs, output_mw, np.minimum(output_mw, self.downward_mw))
        if self.energy_is_open:
            return self.margin * output_mw
        offers = self.closed[self.day.rules.energy]
        sold_mw = self.day.cleared_mw(offers) if offers else np.zeros(1)
        return energy_value(sold_mw, output_mw, outturn) / outturn.hours

    def activation_value(self, balancing: str | None, bid_mw: Floats) -> Floats:
        """What a bid of balancing energy at its cost earns per hour."""
        day, outturn = self.day, self.day.outturn
        if balancing is None or balancing not in day.regulating:
            return np.zeros(np.broadcast_shapes(bid_mw.shape, self.margin.shape))
        regulating, product = day.regulating[balancing], day.rules.balancing[balancing]
        cost = outturn.contract.net_cost(outturn.day_ahead_price)
        gain = np.maximum(product.sign * (regulating.price - cost), 0)
        return np.asarray(
            gain * np.minimum(bid_mw, np.minimum(regulating.depth_mw, outturn.available_mw))
        )

    @property
    def voluntary(self) -> str | None:
        """The product in which secure output is offered to be turned down without an award."""
        return self.day.rules.voluntary("down") if self.day.outturn.contract.can_curtail else None

    def revenue(self) -> Floats:
        """By scenario, if nothing more were done than to sell the output as it comes."""
        hourly = self.output_value(np.zeros(1))
        hourly = hourly + self.runs * self.activation_value(self.voluntary, self.room_mw)
        for sold in self._sold.values():
            hourly = hourly + self.activation_value(sold.product.obliges, sold.awarded_mw)
        return np.asarray((hourly * self.day.outturn.hours + self.delivery.net).sum(axis=1))
