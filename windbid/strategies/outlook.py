"""What a strategy is given at a gate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from windbid.arrays import Floats
from windbid.errors import MissingDataError, UpstreamError
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.markets.clearing import Award, depth_mw
from windbid.markets.model import DayRules
from windbid.markets.offers import (
    Offer,
    block_mean,
    block_minimum,
    offered_mw,
    round_down_mw,
    round_nearest_mw,
)
from windbid.markets.products import volume_series
from windbid.options import unknown
from windbid.plant.limits import Grid, Plant
from windbid.plant.storage import Storage
from windbid.scenarios.day import DayScenarios
from windbid.scenarios.draws import Draws
from windbid.scenarios.joint import JointDay, joint_day
from windbid.scenarios.past import PastWind
from windbid.settlement.contracts import Contract
from windbid.settlement.regulation import ExpectedMargin
from windbid.timeline import Timeline
from windbid.wakes.table import Power


def _no_draws(_: int) -> NoReturn:
    raise UpstreamError("this outlook has no draws")


@dataclass(frozen=True, eq=False)
class Outlook:
    """Everything known about one portfolio's delivery day at one of its gates, by period."""

    rules: DayRules
    capacity_mw: float
    point_mw: Floats
    low_quantiles: Mapping[str, PowerOutlook]
    """The total's low quantiles, by way of pooling."""
    expected_prices: Mapping[str, Floats]
    scenarios: DayScenarios | None = None
    contract: Contract = field(default_factory=Contract)
    reproduce_paper_errors: bool = False
    storage: Storage | None = None
    draws: Callable[[int], Draws] = _no_draws
    """So many whole-day draws of the portfolio's power."""
    known_prices: Callable[[str], Timeline] = lambda _: Timeline.empty()
    """A price series over the last month and the day."""
    gate: int = 0
    submitted: Mapping[str, list[Offer]] = field(default_factory=dict)
    """What this strategy offered of each product whose gate has closed."""
    awards: Mapping[str, Award] = field(default_factory=dict)
    """What it won of those whose result is out."""
    ceiling_mw: Floats | float = np.inf
    """The most that the wind can give, by the outages that are known."""
    year_of_prices: Callable[[str], Timeline] | None = None
    """As `known_prices`, over the last year."""
    past_wind: Callable[[], PastWind] = PastWind
    grid: Grid = field(default_factory=Grid)
    """The connection, by the settings and the outages that are known."""
    clipped_mw: Floats | float = 0.0
    """The wind that is expected above `grid_limit_mw`. The other forecasts here leave it out."""
    warn: Callable[[str], None] = lambda _: None
    """Flags the day, with words that follow the strategy's name."""
    gust_margin: Callable[[], ExpectedMargin] | None = None
    """For a portfolio whose symmetric reserve follows a regulation signal, what to expect of that."""
    trades_continuously: bool = True
    """Whether the portfolio has a market for hour-ahead trades."""

    @property
    def bid_limit_mw(self) -> float:
        """The most that one product's bids may come to. `capacity_mw` is the wind's part of it."""
        return self.capacity_mw + (self.storage.span_mw if self.storage else 0)

    def within(self, grid_limit_mw: float) -> "Outlook":
        """The outlook with no more wind than the connection takes."""

        def capped(power_mw: Mapping[Any, Floats]) -> dict[Any, Floats]:
            return {name: np.minimum(mw, grid_limit_mw) for name, mw in power_mw.items()}

        def with_capped_power(source: Any) -> Any:
            return replace(
                source, power_mw=capped(source.power_mw), point_mw=capped(source.point_mw)
            )

        return replace(
            self,
            point_mw=np.minimum(self.point_mw, grid_limit_mw),
            clipped_mw=np.maximum(self.point_mw - grid_limit_mw, 0),
            low_quantiles={
                way: replace(each, quantile_mw=np.minimum(each.quantile_mw, grid_limit_mw))
                for way, each in self.low_quantiles.items()
            },
            scenarios=self.scenarios and with_capped_power(self.scenarios),
            draws=lambda count: with_capped_power(self.draws(count)),
        )

    @property
    def most_energy_mw(self) -> Floats:
        """By block, the largest energy bid that the plant could deliver."""
        rules, plant = self.rules, Plant(self.storage, self.grid)
        most_mw = plant.most_export_mw(self.ceiling_mw) + np.zeros(len(rules.periods))
        by_block_mw = block_mean(most_mw, rules, rules.energy)
        return round_down_mw(by_block_mw, rules.products[rules.energy], self.bid_limit_mw)

    @property
    def due(self) -> list[str]:
        """The products that close now."""
        return [name for name in self.rules.products if self.rules.gate(name) == self.gate]

    def offer(
        self,
        product: str,
        wanted_mw: ArrayLike,
        price: ArrayLike | None = None,
        *,
        buys: bool = False,
    ) -> Offer:
        """A legal offer from one value or one for each period. Without a price it sells at any.

        Energy is the nearest legal bid to its block's mean, and reserve the largest that holds throughout.
        Energy below zero is no bid, unless storage `buys` it.
        """
        rules = self.rules
        if product not in rules.products:
            raise ValueError(f"{unknown('product', product, rules.products)} on {rules.day}")
        kind, by_period = rules.products[product], np.zeros(len(rules.periods))
        if np.isnan(mw := by_period + np.asarray(wanted_mw, float)).any():
            raise ValueError(f"the power wanted of {product} is no number")
        if product == rules.energy:
            mean_mw = block_mean(mw, rules, product)
            quantity_mw = round_nearest_mw(mean_mw, kind, self.bid_limit_mw)
            if self.storage and buys:
                quantity_mw = quantity_mw - round_nearest_mw(-mean_mw, kind, self.bid_limit_mw)
        else:
            quantity_mw = round_down_mw(block_minimum(mw, rules, product), kind, self.bid_limit_mw)
        if price is None:
            return Offer(product, quantity_mw)
        return Offer(
            product, quantity_mw, block_mean(by_period + np.asarray(price, float), rules, product)
        )

    def standing(self, product: str) -> list[Offer]:
        """A closed product's award as an offer at any price or, until the result is out, its offers."""
        if product not in self.awards:
            return self.submitted[product]
        return [Offer(product, block_mean(self.awards[product].mw, self.rules, product))]

    @property
    def committed_mw(self) -> dict[str, Floats]:
        """By closed product and block: the award, or all that may yet be awarded."""
        closed = (name for name in self.rules.products if name in self.submitted)
        return {name: offered_mw(self.standing(name), self.rules, name) for name in closed}

    @property
    def held_back_mw(self) -> Floats:
        """By period, the upward reserve that has been won, or may yet be."""
        rules, total_mw = self.rules, np.zeros(len(self.rules.periods))
        for name, mw in self.committed_mw.items():
            total_mw += mw[rules.block_of(name)] * rules.products[name].holds_back
        return total_mw

    def priced(self) -> "Outlook":
        """The outlook without the reserves that have no price history to value them by."""
        rules = self.rules
        unpriced = [n for n in rules.reserves if rules.series(n) not in self.expected_prices]
        return replace(self, rules=rules.without(unpriced)) if unpriced else self

    def power_draws_mw(self, count: int) -> Floats:
        return self.draws(count).power_mw["waked_mw"]

    def joint_day(self, count: int, power: Power = "waked_mw") -> JointDay:
        """So many scenarios of prices, volumes, activation and power together."""
        draws, known = self.draws(count), self.year_of_prices or self.known_prices
        return joint_day(
            known,
            self.rules,
            self.contract,
            self.past_wind(),
            self.point_mw,
            draws.power_mw[power],
            draws.activation,
        )

    def secure_mw(self, security: float, pooling: str = "learnt") -> Floats:
        """The power that is there with this probability in each period."""
        if not 0.9 <= security <= 0.999:
            raise ValueError(f"secure_mw takes a probability from 0.9 to 0.999, not {security}")
        if not self.low_quantiles:
            raise UpstreamError("pooled_quantiles has no rows; materialise it first")
        pooled = self.low_quantiles.get(pooling) or self.low_quantiles["sum"]
        return pooled.power_at(np.array([1 - security]))

    def expected_price(self, series: str) -> Floats:
        """A product's name stands for its series."""
        if series in self.rules.products and series not in self.expected_prices:
            series = self.rules.series(series)
        if series not in self.expected_prices:
            raise MissingDataError(f"no recent {series} to forecast from; add last week's prices")
        return self.expected_prices[series]

    def expected_depth_mw(self, product: str) -> Floats:
        """By block, the most that the market is expected to take of a reserve, on the product's step."""
        rules = self.rules
        volume_mw = self.expected_prices.get(
            volume_series(product), np.full(len(rules.periods), np.nan)
        )
        return round_down_mw(
            depth_mw(volume_mw, rules, product), rules.products[product], self.bid_limit_mw
        )

    def open_limits_mw(self) -> dict[str, Floats]:
        """For the reserves that are still open and cost energy, which is lost on what is not taken."""
        reserves = self.rules.reserves.items()
        return {
            name: self.expected_depth_mw(name)
            for name, product in reserves
            if product.holds_back and name not in self.submitted
        }
