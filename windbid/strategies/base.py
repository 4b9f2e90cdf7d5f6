"""The two kinds of strategy: those that could be followed, and hindsight."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from windbid.arrays import Floats
from windbid.markets.activation import Regulating
from windbid.markets.late_offers import LateOffer
from windbid.markets.model import DayRules, Market
from windbid.markets.offers import Offer
from windbid.options import Section
from windbid.settlement.revenue import Outturn
from windbid.storage import Storage
from windbid.strategies.late_bids import Balancing, Position
from windbid.strategies.outlook import Outlook

SECURE = 0.1
"""The quantile of power that counts as secure, unless a strategy's options say otherwise."""


class Strategy(Section):
    """A way of bidding. Its fields are its options in the settings."""

    @property
    def uses_scenarios(self) -> bool:
        return False

    @property
    def steers(self) -> bool:
        """Whether its bids count on wake steering, so that its schedules carry yaw angles."""
        return False

    @property
    def trades_late(self) -> bool:
        """Whether it uses the intraday auctions, and bids more balancing energy than it must."""
        return False

    @property
    def late_risk(self) -> float:
        """How often the power may be missing for a voluntary balancing bid, or for re-bid reserve."""
        return SECURE

    @property
    def guards_reserve(self) -> bool:
        """Whether its re-bids count only on the secure power for reserve, and not on the median."""
        return False

    def rebids(self, storage: Storage | None) -> tuple[Storage, bool] | None:
        """If it re-bids an hour ahead: the storage that it runs, and whether the wind gives reserve too."""
        return None

    def intraday_offer(self, position: Position, outlook: Callable[[], Outlook]) -> LateOffer:
        """If it trades late, its offer in an intraday auction."""
        return position.correction()

    def balancing_offer(self, plain: LateOffer, bid: Balancing, rules: DayRules) -> LateOffer:
        """Its bid of balancing energy, given the one at cost."""
        return plain

    def check_market(self, market: Market) -> None:
        """Raise ValueError if the options make no sense in this market."""

    def options(self) -> dict[str, Any]:
        return dict(self)

    def with_options(self, changed: Mapping[str, Any]) -> "Strategy":
        return type(self)(**self.options() | dict(changed))


class GateStrategy(Strategy):
    """A strategy that could be followed: it sees the outlook and nothing else."""

    @abstractmethod
    def bid(self, outlook: Outlook) -> list[Offer]:
        """Offers for the products that are due. Those for later gates are a plan, and are not submitted."""

    def fallback(self, outlook: Outlook) -> str | None:
        """If it cannot bid in its usual way on this day: what it does instead, and why."""
        return None


@dataclass(frozen=True, eq=False)
class Auction:
    """The best that one reserve's auction had to give."""

    price: Floats
    """By period: the clearing price, or under pay-as-bid the highest that would have been accepted."""
    depth_mw: Floats
    """By block."""


@dataclass(frozen=True, eq=False)
class Hindsight:
    """One portfolio's day, once it is over."""

    rules: DayRules
    capacity_mw: float
    outturn: Outturn
    auctions: Callable[[], Mapping[str, Auction]]
    outlook_at: Callable[[int], Outlook]
    regulating: Callable[[], Mapping[str, Regulating]] = dict


class HindsightStrategy(Strategy):
    """A benchmark that is told what happened, and so can bid only afterwards."""

    @abstractmethod
    def bid(self, day: Hindsight) -> list[Offer]: ...

    @property
    def trades_late(self) -> bool:
        return True
