"""What a strategy is given and what it returns."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from windbid.arrays import Floats
from windbid.errors import MissingDataError, UpstreamError
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.markets.model import DayRules, Market
from windbid.markets.offers import Offer
from windbid.options import Section
from windbid.scenarios.day import DayScenarios
from windbid.scenarios.draws import Draws
from windbid.settlement.revenue import Outturn
from windbid.storage import Storage
from windbid.timeline import Timeline


def _unavailable(*_: object) -> NoReturn:
    raise UpstreamError("this outlook has no draws or price history")


@dataclass(frozen=True, eq=False)
class Outlook:
    """Everything known about one portfolio's delivery day at its first gate, by period."""

    rules: DayRules
    capacity_mw: float
    point_mw: Floats
    low_quantiles: Mapping[str, PowerOutlook]
    """The total's low quantiles, by way of pooling."""
    expected_prices: Mapping[str, Floats]
    scenarios: DayScenarios | None = None
    cost_per_mwh: float = 0.0
    reproduce_paper_errors: bool = False
    storage: Storage | None = None
    draws: Callable[[int], Draws] = _unavailable
    """So many whole-day draws of the portfolio's power."""
    known_prices: Callable[[str, str], Timeline] = _unavailable
    """A price series over the last month and the day, as it stood at a product's gate."""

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


class Strategy(Section):
    """A way of bidding. Its fields are its options in the settings."""

    @property
    def uses_scenarios(self) -> bool:
        return False

    @property
    def steers(self) -> bool:
        """Whether its bids count on wake steering, so that its schedules carry yaw angles."""
        return False

    def rebids(self, storage: Storage | None) -> tuple[Storage, bool] | None:
        """If it re-bids an hour ahead: the storage that it runs, and whether the wind gives reserve too."""
        return None

    def check_market(self, market: Market) -> None:
        """Raise ValueError if the options make no sense in this market."""


class GateStrategy(Strategy):
    """A strategy that could be followed: it sees the outlook and nothing else."""

    @abstractmethod
    def bid(self, outlook: Outlook) -> list[Offer]: ...

    def fallback(self, outlook: Outlook) -> str | None:
        """If it cannot bid in its usual way on this day: what it does instead, and why."""
        return None


class HindsightStrategy(Strategy):
    """A benchmark that is told what happened, and so can bid only afterwards."""

    @abstractmethod
    def bid(
        self,
        rules: DayRules,
        capacity_mw: float,
        outturn: Outturn,
        reserve_prices: Mapping[str, Floats],
    ) -> list[Offer]: ...
