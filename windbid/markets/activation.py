"""Which balancing energy bids are activated."""

from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats
from windbid.markets.late_products import BalancingEnergy


@dataclass(frozen=True, eq=False)
class Regulating:
    """What the operator did with one product, by period."""

    price: Floats
    depth_mw: Floats
    """The most that can be ours: 0 if it did not regulate that way, and infinite for an unknown volume."""

    @classmethod
    def of(
        cls, product: BalancingEnergy, price: Floats, volume_mw: Floats, day_ahead_price: Floats
    ) -> "Regulating":
        """Without a volume, a price that left the day-ahead price shows the direction."""
        moved = product.sign * (price - day_ahead_price) > 0
        depth_mw = np.where(
            np.isnan(volume_mw),
            np.where(moved, np.inf, 0),
            product.max_share_of_activated * volume_mw,
        )
        return cls(np.nan_to_num(price), np.where(np.isnan(price), 0, depth_mw))


def activated_mw(
    quantity_mw: Floats, asked: Floats, product: BalancingEnergy, regulating: Regulating
) -> Floats:
    """An upward bid is taken at its price or more, and a downward one, which buys, at its price or less."""
    passes = product.sign * (regulating.price - asked) >= -1e-9
    return np.asarray(np.minimum(quantity_mw * passes, regulating.depth_mw))
