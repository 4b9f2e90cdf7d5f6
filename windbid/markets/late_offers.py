"""Offers in the intraday auctions and of balancing energy, and what an auction makes of one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from windbid.arrays import Columns, Floats, Mask
from windbid.markets.clearing import RealAward
from windbid.markets.offers import TOLERANCE_MW, Reasons

TICK = 0.01
UNSTATED = dict.fromkeys(("secure_mw", "opportunity_cost", "clearing_chance"), np.nan) | {
    "binding_limit": None
}


@dataclass(frozen=True, eq=False)
class LateOffer:
    """One product's price steps. Arrays have a row for each step and a column for each period."""

    trade_mw: Floats
    """Above zero a sale or an upward bid; below, a purchase or a downward bid."""
    price: Floats
    """The least that a sale takes, and the most that a purchase pays. NaN trades at any price."""
    stops_below: Floats | float = np.nan
    """By period: the farm stops if the auction clears below this, and else runs. NaN leaves it as it is."""
    why: Reasons | None = None

    @classmethod
    def single(cls, trade_mw: Floats, price: Floats | float = np.nan) -> "LateOffer":
        return cls(trade_mw[None], np.full((1, len(trade_mw)), price))

    @classmethod
    def of_curve(cls, net_mw: Floats, edges: Floats) -> "LateOffer":
        """For net sales that rise from each row to the next once the price reaches its edge.

        The first step is what is traded at any price.
        """
        always_mw = np.clip(0, net_mw[0], net_mw[-1])
        sales_mw = np.diff(np.maximum(net_mw, always_mw), axis=0)
        purchases_mw = np.diff(np.minimum(net_mw, always_mw), axis=0)
        return cls(
            np.vstack([always_mw, sales_mw, -purchases_mw]).round(6) + 0.0,
            np.vstack([np.nan * always_mw, edges, edges - TICK]).round(2) + 0.0,
        )

    def taken_mw(self, price: Floats) -> Floats:
        """By step and period."""
        is_refused = np.sign(self.trade_mw) * (price - self.price) < -1e-9
        return np.asarray(self.trade_mw * ~is_refused)

    def traded_mw(self, price: Floats) -> Floats:
        return np.asarray(self.taken_mw(price).sum(axis=0).round(6))

    def sides(self, signed_mw: Floats | float, price: Floats) -> Floats:
        """By period, 1 if a real trade is a sale, -1 if a purchase, and 0 if it fits no step.

        One that was stated by its size alone is NaN in `signed_mw`. If both sides were bid, its price tells.
        """
        sells, buys = 1.0 * (self.trade_mw > 0).any(axis=0), 1.0 * (self.trade_mw < 0).any(axis=0)
        by_price = np.where(np.isnan(price), np.nan, np.sign(self.traded_mw(price)))
        unstated = np.where(sells * buys, by_price, sells - buys)
        return np.where(
            np.isnan(signed_mw), unstated, sells * (signed_mw > 0) - buys * (signed_mw < 0)
        )

    def columns(self) -> Columns:
        """All that it holds, by step and period."""
        columns: dict[str, Any] = {
            "trade_mw": self.trade_mw,
            "price": self.price,
            "stops_below": self.stops_below,
        }
        columns |= vars(self.why) if self.why else UNSTATED
        return {name: np.broadcast_to(each, self.price.shape) for name, each in columns.items()}

    @classmethod
    def of_columns(cls, columns: Columns) -> "LateOffer":
        why = Reasons(**{name: columns[name] for name in UNSTATED})
        return cls(columns["trade_mw"], columns["price"], columns["stops_below"][0], why)

    def only_in(self, periods: Mask, other: "LateOffer") -> "LateOffer":
        """In the remaining periods, the other offer's steps."""
        count = max(len(self.price), len(other.price))

        def padded(offer: LateOffer) -> Columns:
            lacking = (0, count - len(offer.price)), (0, 0)
            return {name: np.pad(each, lacking) for name, each in offer.columns().items()}

        mine, others = padded(self), padded(other)
        return self.of_columns({name: np.where(periods, mine[name], others[name]) for name in mine})


@dataclass(frozen=True, eq=False)
class Trade:
    """What came of one intraday auction, by period."""

    mw: Floats
    """Sold; below zero, bought back."""
    price: Floats
    """NaN where it is unknown."""
    stopped: Mask
    """Where the farm is curtailed after it."""
    is_cut: Mask
    """Where the published price was too good to be believed."""


def clear_auction(
    offer: LateOffer,
    stopped: Mask,
    published: Floats,
    day_ahead_price: Floats,
    real: RealAward | None = None,
    most_gain: float = np.inf,
) -> Trade:
    """A real result goes first. Without any price, the auction counts as leaving the farm as it is."""
    real = real or RealAward(np.nan * published, np.nan * published)
    price = np.where(np.isnan(real.price), published, real.price)
    edge = np.broadcast_to(offer.stops_below, len(price))
    assumed = np.where(
        stopped, np.fmin(day_ahead_price, edge - TICK), np.fmax(day_ahead_price, edge)
    )
    cleared = np.where(np.isnan(price), assumed, price).round(2)
    real_mw = np.where(real.mw == 0, 0, real.mw * offer.sides(real.signed_mw, price))
    # An order that was rejected, or filled in part, does not do what the price says.
    beyond_mw = real_mw - (offer.traded_mw(edge - TICK) + offer.traded_mw(edge)) / 2
    stops = np.where(np.abs(beyond_mw) > TOLERANCE_MW, beyond_mw < 0, cleared < edge - 1e-9)
    believed = _believed(price, offer.taken_mw(cleared), offer.price, day_ahead_price, most_gain)
    is_simulated = np.isnan(real_mw)
    return Trade(
        np.where(is_simulated, offer.traded_mw(cleared), real_mw),
        np.where(is_simulated, believed, price),
        np.where(np.isnan(edge), stopped, stops),
        is_simulated & (np.abs(believed - price) > 0),
    )


def _believed(
    price: Floats, taken_mw: Floats, limit: Floats, day_ahead_price: Floats, most_gain: float
) -> Floats:
    """Steps with a price pick out an auction's best moments, which are also its thinnest."""
    sale_limit = np.fmax.reduce(np.where(taken_mw > 0, limit, np.nan))
    purchase_limit = np.fmin.reduce(np.where(taken_mw < 0, limit, np.nan))
    highest = np.maximum(sale_limit, day_ahead_price) + most_gain
    lowest = np.minimum(purchase_limit, day_ahead_price) - most_gain
    return np.select([price > highest, price < lowest], [highest, lowest], price)
