"""An order for any product, as signed price steps, and what an intraday auction makes of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from windbid.arrays import Columns, Floats, Mask, or_zero
from windbid.markets.clearing import RealAward
from windbid.markets.offers import TOLERANCE_MW, Offer

TICK = 0.01
STORAGE_PLAN = "storage_mw", "storage_up_mw", "storage_down_mw", "stored_mwh"
"""The columns of a continuous order that hold storage's plan."""
BLANKS: dict[str, Any] = {
    "mw": 0.0,
    **dict.fromkeys(("origin", "note", "order_id", "binding_limit"), None),
    **dict.fromkeys(("breached_limit", "breach_action", "override_file"), None),
    **dict.fromkeys(("known_at", "gate_utc"), 0),
    **dict.fromkeys(("refused_all", "curtails"), False),
}
"""What a column holds where nothing is stated. The other columns hold NaN."""


@dataclass(frozen=True, eq=False)
class Order:
    """One product's price steps, or its fills. Arrays are by step and block."""

    mw: Floats
    """Above zero a sale or an upward bid; below, a purchase or a downward bid of energy."""
    price: Floats
    """The least that a sale takes, and the most that a purchase pays. NaN trades at any price."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further columns of the table `ledger`, each of a shape that broadcasts to that of `mw`."""

    @classmethod
    def single(cls, mw: Floats, price: Floats | float = np.nan, **details: Any) -> "Order":
        return cls(mw[None], np.full((1, len(mw)), price), details)

    @classmethod
    def of_offers(cls, offers: Sequence[Offer]) -> "Order":
        stated = [each.details() for each in offers]
        blocks = len(offers[0].quantity_mw)
        details = {
            name: np.array([each.get(name, blank_column(name, blocks)) for each in stated])
            for name in {name for each in stated for name in each}
        }
        mw = np.array([each.quantity_mw for each in offers], float)
        return cls(mw, np.array([each.prices() for each in offers], float), details)

    @cached_property
    def stated_mw(self) -> Floats:
        """With 0 where the order has no row."""
        return or_zero(self.mw)

    @cached_property
    def stated_price(self) -> Floats:
        """With 0 where the order has no price."""
        return or_zero(self.price)

    def offers(self, product: str) -> list[Offer]:
        return [Offer(product, *step) for step in zip(self.mw, self.price, strict=True)]

    @classmethod
    def of_curve(cls, net_mw: Floats, edges: Floats) -> "Order":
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
        is_refused = np.sign(self.mw) * (price - self.price) < -1e-9
        return np.asarray(self.mw * ~is_refused)

    def traded_mw(self, price: Floats) -> Floats:
        return np.asarray(self.taken_mw(price).sum(axis=0).round(6))

    def sides(self, signed_mw: Floats | float, price: Floats) -> Floats:
        """By period, 1 if a real trade is a sale, and -1 if a purchase. A stated side goes first.

        One that was stated by its size alone is NaN in `signed_mw`, and is on the side that was bid. If
        both were, its price tells. Without a bid it is a sale.
        """
        sells, buys = (self.mw > 0).any(axis=0), (self.mw < 0).any(axis=0)
        by_price = np.where(np.isnan(price), np.nan, np.where(self.traded_mw(price) < 0, -1, 1))
        unstated = np.where(sells & buys, by_price, np.where(buys, -1, 1))
        return np.where(np.isnan(signed_mw), unstated, np.where(np.less(signed_mw, 0), -1, 1))

    def having(self, **details: Any) -> "Order":
        return Order(self.mw, self.price, {**self.details, **details})

    def column(self, name: str) -> Any:
        """Any column of the ledger, by step and block."""
        values = getattr(self, name) if name in ("mw", "price") else self.details.get(name)
        column = blank_column(name, self.mw.shape)
        if values is not None:
            column[:] = values
        return column

    @property
    def columns(self) -> dict[str, Any]:
        """Those of the ledger that the order states."""
        details = {name: each for name, each in self.details.items() if each is not None}
        return {"mw": self.mw, "price": self.price, **details}

    @classmethod
    def of_columns(cls, columns: Columns) -> "Order":
        details = dict(columns)
        return cls(details.pop("mw"), details.pop("price"), details)

    def only_in(self, blocks: Mask, other: "Order") -> "Order":
        """This order in some blocks, and the other one in the rest."""
        shape = max(len(self.mw), len(other.mw)), len(blocks)
        columns = {name: blank_column(name, shape) for name in {*self.columns, *other.columns}}
        for order, where in ((self, blocks), (other, ~blocks)):
            steps = len(order.mw)
            for name, values in order.columns.items():
                np.copyto(columns[name][:steps], values, "unsafe", where)
        return self.of_columns(columns)


def blank_column(name: str, shape: int | tuple[int, ...]) -> Any:
    """A column of the ledger in which nothing is stated."""
    return _blank(name, shape).copy()


@lru_cache(maxsize=4096)
def _blank(name: str, shape: int | tuple[int, ...]) -> Any:
    return np.full(shape, BLANKS.get(name, np.nan))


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
    offer: Order,
    stopped: Mask,
    published: Floats,
    day_ahead_price: Floats,
    real: RealAward | None = None,
    most_gain: float = np.inf,
    depth_mw: Floats | float = np.inf,
) -> Trade:
    """A real result goes first. Without any price, the auction counts as leaving the farm as it is.

    The farm stops where the auction clears below the order's `stops_below`, and else runs. A simulated
    fill is at most `depth_mw`.
    """
    real = real or RealAward(np.nan * published, np.nan * published)
    price = np.where(np.isnan(real.price), published, real.price)
    edge = offer.column("stops_below")[0]
    assumed = np.where(
        stopped, np.fmin(day_ahead_price, edge - TICK), np.fmax(day_ahead_price, edge)
    )
    cleared = np.where(np.isnan(price), assumed, price).round(2)
    real_mw = np.where(real.mw == 0, 0, real.mw * offer.sides(real.signed_mw, price))
    is_simulated, wanted_mw = np.isnan(real_mw), offer.traded_mw(cleared)
    filled_mw = np.where(
        is_simulated, np.clip(wanted_mw, -depth_mw, depth_mw).round(6) + 0.0, real_mw
    )
    # An order that was rejected, or filled in part, does not do what the price says.
    told_mw = np.where(is_simulated & (filled_mw == wanted_mw), np.nan, filled_mw)
    beyond_mw = told_mw - (offer.traded_mw(edge - TICK) + offer.traded_mw(edge)) / 2
    is_cheap = cleared < edge - 1e-9
    # Against the price, only a purchase can stop the farm, and only a sale can start it.
    may_change = (is_cheap != stopped) | np.where(stopped, filled_mw > 0, filled_mw < 0)
    stops = np.where(may_change & (np.abs(beyond_mw) > TOLERANCE_MW), beyond_mw < 0, is_cheap)
    believed = _believed(price, offer.taken_mw(cleared), offer.price, day_ahead_price, most_gain)
    return Trade(
        filled_mw,
        np.where(is_simulated, believed, price),
        np.where(np.isnan(edge), stopped, stops),
        is_simulated & (np.abs(believed - price) > 0) & (filled_mw != 0),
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
