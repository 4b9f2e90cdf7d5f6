"""Where a portfolio stands at a gate, before anything that is still open has been bid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.markets.offers import Offer, block_mean, offered_mw
from windbid.scenarios.joint import JointDay
from windbid.settlement.reserves import Delivery, Reserve, deliver, reserve_terms
from windbid.settlement.revenue import energy_value
from windbid.storage import Storage
from windbid.strategies.optimiser.activation import Activation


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

    def _left_to_the_wind_mw(self, direction: str, stored_mw: Floats) -> Floats:
        sold = (
            each
            for each in self._sold.values()
            if each.product.direction in (direction, "symmetric")
        )
        total_mw = sum((each.awarded_mw for each in sold), np.zeros_like(self.delivery.output_mw))
        return np.maximum(total_mw - stored_mw, 0)

    @cached_property
    def downward_mw(self) -> Floats:
        """The output that the downward reserve which has been bid needs."""
        return self._left_to_the_wind_mw("down", self.storage_holds_mw[1])

    @cached_property
    def spare_mw(self) -> Floats:
        """The secure power that each scenario's awards leave for balancing energy."""
        upward_mw = self._left_to_the_wind_mw("up", self.storage_holds_mw[0])
        return np.maximum(self.secure_mw - upward_mw - self.downward_mw, 0)

    @cached_property
    def cost_of_missing_down(self) -> Floats:
        """Per MW and hour, for the cheapest downward reserve that has been sold. 0 where there is none."""
        price, costs = self.day.outturn.day_ahead_price, []
        for sold in (each for each in self._sold.values() if not each.product.holds_back):
            terms = reserve_terms(sold.product, sold.price, price, self.day.outturn.activation)
            costs.append(np.where(sold.awarded_mw > 0, terms.cost_of_missing, np.nan))
        return np.asarray(np.nan_to_num(np.fmin.reduce([np.nan * price, *costs])))

    def having_bid(self, offers: Sequence[Offer]) -> "Standing":
        names = {each.product for each in offers}
        bid = {name: [each for each in offers if each.product == name] for name in names}
        return replace(self, closed={**self.closed, **bid})

    @property
    def free_mw(self) -> Floats:
        """The wind that no reserve has claimed."""
        return np.maximum(self.delivery.output_mw - self.downward_mw, 0)

    @cached_property
    def margin(self) -> Floats:
        """What a MWh that is produced and sold earns."""
        return self.day.outturn.contract.margin(self.day.outturn.day_ahead_price)

    @cached_property
    def lowest_price(self) -> Floats:
        """By block, the day-ahead price below which stopping is better."""
        rules, contract = self.day.rules, self.day.outturn.contract
        price = np.full(len(rules.periods), contract.lowest_price)
        if not (self.day.calls and np.isfinite(contract.lowest_price)):
            return block_mean(price, rules, rules.energy)
        bonus = block_mean(self.running_bonus(price, contract.net_cost(price)), rules, rules.energy)
        costs = contract.cost_per_mwh - bonus.round(2)
        return np.array([replace(contract, cost_per_mwh=each).lowest_price for each in costs])

    def running_bonus(self, energy_price: Floats, cost: Floats) -> Floats:
        """By period and per MWh: how much more balancing energy earns if the farm runs than if it stops."""
        running, stopped = (
            self._activation(np.array(runs), energy_price, cost).value().mean(axis=0)
            for runs in (True, False)
        )
        return np.asarray((running - stopped) / np.maximum(self.free_mw.mean(axis=0), 1e-3))

    @cached_property
    def runs(self) -> Mask:
        """Where the farm is not curtailed."""
        rules = self.day.rules
        return self.day.outturn.day_ahead_price >= self.lowest_price[rules.block_of(rules.energy)]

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

    @cached_property
    def activation(self) -> Activation:
        price = self.day.outturn.day_ahead_price
        return self._activation(self.runs, price, self.day.outturn.contract.net_cost(price))

    def _activation(self, runs: Mask, energy_price: Floats, cost: Floats) -> Activation:
        obliged_mw = {
            name: sum(
                (each.awarded_mw for each in self._sold.values() if each.product.obliges == name),
                np.zeros(1),
            )
            for name in self.day.calls
        }
        return Activation(self.day, obliged_mw, self.spare_mw, runs, energy_price, cost)

    def revenue(self) -> Floats:
        """By scenario, if nothing more were done than to sell the output as it comes."""
        hourly = self.output_value(np.zeros(1)) + self.activation.value()
        return np.asarray((hourly * self.day.outturn.hours + self.delivery.net).sum(axis=1))
