"""The operator's calls for balancing energy on past days, moved to another day's prices."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats, Ints
from windbid.markets.activation import Regulating
from windbid.markets.late_products import BalancingEnergy
from windbid.scenarios.past import usual, without_spikes

SPIKES = 0.01
LOW_PRICE = 0.4
"""Activation prices stray from the day-ahead price in proportion to it, plus this share of its mean."""


@dataclass(frozen=True, eq=False)
class Calls:
    """One product's. Arrays have a row for each day and a column for each period."""

    distance: Floats
    """Of its price from the day-ahead price, per unit of `low_price` plus that price's size."""
    depth_mw: Floats
    low_price: float

    @classmethod
    def past(
        cls, product: BalancingEnergy, history: Callable[[str], Floats], spot: Floats
    ) -> "Calls":
        low_price = max(LOW_PRICE * usual(np.abs(spot), np.ones(len(spot))).mean(), 1)
        above = without_spikes(history(product.prices) - spot, SPIKES)
        depth_mw = Regulating.published(product, history, spot).depth_mw
        return cls(np.nan_to_num(above / (np.abs(spot) + low_price)), depth_mw, low_price)

    def on(self, days: Ints) -> "Calls":
        return replace(self, distance=self.distance[days], depth_mw=self.depth_mw[days])

    def at(self, energy_price: Floats) -> Regulating:
        """As they would be if energy were worth this."""
        price = energy_price + self.distance * (np.abs(energy_price) + self.low_price)
        return Regulating(price, self.depth_mw)
