"""What a strategy is given at a gate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from windbid.arrays import Floats
from windbid.errors import MissingDataError, UpstreamError
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.markets.clearing import Award, depth_mw
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, block_mean, offered_mw, round_down_mw
from windbid.markets.products import volume_series
from windbid.scenarios.day import DayScenarios
from windbid.scenarios.draws import Draws
from windbid.settlement.contracts import Contract
from windbid.storage import Storage
from windbid.timeline import Timeline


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

    @property
    def due(self) -> list[str]:
        """The products that close now."""
        return [name for name in self.rules.products if self.rules.gate(name) == self.gate]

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

    def priced(self) -> "Outlook":
        """The outlook without the reserves that have no price history to value them by."""
        rules = self.rules
        known = {
            n: p
            for n, p in rules.products.items()
            if n == rules.energy or rules.series(n) in self.expected_prices
        }
        return replace(self, rules=replace(rules, products=known))

    def secure_mw(self, security: float, pooling: str = "learnt") -> Floats:
        """The power that is there with this probability in each period."""
        if not self.low_quantiles:
            raise UpstreamError("pooled_quantiles has no rows; materialise it first")
        pooled = self.low_quantiles.get(pooling) or self.low_quantiles["sum"]
        return pooled.power_at(np.array([1 - security]))

    def expected_price(self, series: str) -> Floats:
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
            depth_mw(volume_mw, rules, product), rules.products[product], self.capacity_mw
        )

    def open_limits_mw(self) -> dict[str, Floats]:
        """For the reserves that are still open and cost energy, which is lost on what is not taken."""
        reserves = self.rules.reserves.items()
        return {
            name: self.expected_depth_mw(name)
            for name, product in reserves
            if product.holds_back and name not in self.submitted
        }
