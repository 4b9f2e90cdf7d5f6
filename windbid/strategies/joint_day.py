"""Whole-day scenarios of power and prices together, and a position in each of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.markets.clearing import depth_mw
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, block_mean
from windbid.markets.products import volume_series
from windbid.scenarios.prices import PriceScenarios
from windbid.settlement.contracts import Contract
from windbid.settlement.reserves import met_share
from windbid.strategies.outlook import Outlook

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly over 0 to 1, in any stretch of them."""


@dataclass(frozen=True, eq=False)
class JointDay:
    """Arrays have a row for each scenario, all equally likely, and a column for each period."""

    rules: DayRules
    capacity_mw: float
    contract: Contract
    storage_mw: tuple[float, float]
    """The upward and downward reserve that storage can hold all day."""
    weight: Floats
    power_mw: Floats
    activation: Floats | None
    prices: dict[str, Floats]
    surplus_discount: Floats
    deficit_premium: Floats

    @classmethod
    def of(
        cls, outlook: Outlook, prices: PriceScenarios, power_mw: Floats, activation: Floats | None
    ) -> "JointDay":
        """Each price scenario meets its share of the power draws, from all over their range."""
        rank = np.argsort(np.argsort(power_mw.sum(axis=1), kind="stable"))
        which = np.searchsorted(np.cumsum(prices.weight), (rank + 0.5) * GOLDEN % 1)
        return cls(
            outlook.rules,
            outlook.capacity_mw,
            outlook.contract,
            outlook.storage.standing_reserve_mw if outlook.storage else (0.0, 0.0),
            np.full(len(which), 1 / len(which)),
            power_mw,
            activation,
            {series: each[which] for series, each in prices.prices.items()},
            prices.surplus_discount + outlook.contract.imbalance_fee,
            prices.deficit_premium + outlook.contract.imbalance_fee,
        )

    @property
    def day_ahead_price(self) -> Floats:
        return self.prices[self.rules.series(self.rules.energy)]

    @cached_property
    def margin(self) -> Floats:
        """What a MWh that is produced and sold earns."""
        return self.contract.margin(self.day_ahead_price)

    @cached_property
    def runs(self) -> Mask:
        """Where the farm is not curtailed."""
        return self.day_ahead_price >= self.contract.lowest_price

    def clearing_price(self, product: str) -> Floats:
        """The most that a bid may ask and still be taken, by scenario and block."""
        series = self.rules.series(product)
        return block_mean(
            self.prices.get(f"{series}_marginal", self.prices[series]), self.rules, product
        )

    def cleared_mw(self, offers: list[Offer], dearer: Floats | float = 0.0) -> Floats:
        """What each scenario takes of one product's offers, if they asked this much more."""
        if not offers:
            return np.zeros_like(self.power_mw)
        highest = self.clearing_price(offers[0].product) - dearer
        taken_mw = np.zeros_like(highest)
        for offer in offers:
            taken_mw += offer.quantity_mw * offer.is_taken(highest)
        product = offers[0].product
        volume_mw = self.prices.get(volume_series(product))
        if volume_mw is not None:
            taken_mw = np.minimum(taken_mw, depth_mw(volume_mw, self.rules, product))
        return taken_mw[:, self.rules.block_of(product)]


@dataclass(frozen=True, eq=False)
class Position:
    """What is left in each scenario once some reserve is served."""

    free_mw: Floats
    """The wind that no reserve has claimed."""
    output_mw: Floats
    storage_mw: tuple[Floats, Floats]
    energy_mw: Floats | None = None
    """The energy sold, once that has been bid."""

    @classmethod
    def empty(cls, day: JointDay) -> "Position":
        up_mw, down_mw = (np.full_like(day.power_mw, each) for each in day.storage_mw)
        return cls(day.power_mw, day.power_mw, (up_mw, down_mw))

    def selling(self, energy_mw: Floats) -> "Position":
        return replace(self, energy_mw=energy_mw)

    def serving(self, day: JointDay, product: str, awarded_mw: Floats) -> tuple["Position", Floats]:
        """The position after one more reserve, and the part of it that is missing. Storage goes first."""
        kind = day.rules.products[product]
        needs = awarded_mw * kind.holds_back, awarded_mw * (kind.direction != "up")
        up_mw, down_mw = (
            np.maximum(need - has, 0) for need, has in zip(needs, self.storage_mw, strict=True)
        )
        met = met_share(self.free_mw, up_mw, down_mw)
        left = [np.maximum(has - need, 0) for need, has in zip(needs, self.storage_mw, strict=True)]
        free_mw = np.maximum(self.free_mw - up_mw - down_mw, 0)
        after = Position(free_mw, self.output_mw - met * up_mw, (left[0], left[1]), self.energy_mw)
        return after, (1 - met) * np.maximum(up_mw, down_mw)

    def holding(self, day: JointDay, product: str, awarded_mw: Floats) -> "Position":
        return self.serving(day, product, awarded_mw)[0]

    def output_value(self, day: JointDay) -> Floats:
        """What the output earns per hour. Where the price is below its cost, it would be curtailed."""
        value = day.margin * day.runs * self.output_mw
        if self.energy_mw is None:
            return np.asarray(value)
        surplus_mw = self.output_mw - self.energy_mw
        spread = np.where(surplus_mw > 0, day.surplus_discount, -day.deficit_premium)
        return np.asarray(value - spread * surplus_mw * day.runs)
