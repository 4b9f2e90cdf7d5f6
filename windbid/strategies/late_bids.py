"""The bids that follow the awards: what a strategy is told for them, and the plain rules."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.markets.clearing import Award
from windbid.markets.late_offers import LateOffer
from windbid.markets.model import DayRules
from windbid.timeline import Timeline

MARGIN = 1.0
"""Per MWh: the least that a balancing bid asks beyond its cost."""


@dataclass(frozen=True, eq=False)
class Position:
    """Where a portfolio stands at an intraday auction, by period."""

    price_series: str
    step_mw: float
    day_ahead_price: Floats
    sold_mw: Floats
    """In all the auctions so far."""
    stopped: Mask
    corrected_mw: Floats
    """What a running farm would have sold on the day before, had it had today's forecast."""
    lowest_mw: Floats
    """The downward reserve."""
    highest_mw: Floats
    """The most that the plant can give."""

    def within_limits_mw(self, trade_mw: Floats) -> Floats:
        """The nearest legal trade that takes the position neither under the lowest nor over the highest."""
        most = np.floor((self.highest_mw - self.sold_mw) / self.step_mw + 1e-6)
        least = np.ceil(np.minimum(self.lowest_mw - self.sold_mw, 0) / self.step_mw - 1e-6)
        steps = np.minimum(np.maximum(np.round(trade_mw / self.step_mw), least), most)
        return np.asarray((steps * self.step_mw).round(6) + 0.0)

    def correction(self) -> LateOffer:
        """The change in the forecast, at any price."""
        change_mw = (self.corrected_mw - self.sold_mw) * ~self.stopped
        return LateOffer.single(self.within_limits_mw(change_mw))


@dataclass(frozen=True, eq=False)
class Balancing:
    """What is known for one product's bids of balancing energy, by period."""

    product: str
    day_ahead_price: Floats
    cost: Floats
    """That of producing a MWh, less its support."""
    has_buyer: bool
    room_mw: Callable[[], Floats]
    """Equally likely rows of how far the output could be moved that way."""
    known: Callable[[str], Timeline]
    """A series as it stood at the day's first such gate."""


def balancing_mw(
    award: Mapping[str, Award], name: str, spare_mw: Floats, rules: DayRules
) -> tuple[Floats, Floats]:
    """A product's bid, and the part of it that awards oblige. `spare_mw` is what else could be moved."""
    product = rules.balancing[name]
    obliging = (each.mw for n, each in award.items() if rules.products[n].obliges == name)
    obliged_mw = sum(obliging, np.zeros(len(rules.periods)))
    steps = np.ceil(np.maximum(obliged_mw, product.min_mw) / product.step_mw - 1e-6)
    least_mw = (steps * product.step_mw * (obliged_mw > 0)).round(6)
    return np.maximum(
        product.round_down_mw(obliged_mw + np.maximum(spare_mw, 0)), least_mw
    ), least_mw
