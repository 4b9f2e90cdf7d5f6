"""What a portfolio holds at a gate, and how much more each limit lets one product's order add to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.markets.day_product import DayProduct
from windbid.markets.model import DayRules
from windbid.markets.offers import block_mean, block_minimum
from windbid.markets.order_limits import Limits
from windbid.markets.orders import Order
from windbid.plant.limits import Plant

NOISE_MW = 1e-3
"""Solvers and stored rows round by less than this."""


@dataclass(frozen=True, eq=False)
class Held:
    """By period, all that is won or may yet be."""

    most_sold_mw: Floats
    least_sold_mw: Floats
    up_mw: Floats
    down_mw: Floats
    stopped: Mask | bool = False


class Room(NamedTuple):
    """By block, the most that one limit lets an order's steps of one sign come to."""

    limit: str
    sign: int
    mw: Floats


class Breach(NamedTuple):
    limit: str
    blocks: Mask
    asked: Floats
    allowed: Floats
    """By block, in MW unless the limit is on a price or on money."""


@dataclass(frozen=True, eq=False)
class Exposure:
    """One product at one gate, by what was known then."""

    product: DayProduct
    rules: DayRules
    limits: Limits
    plant: Plant
    held: Held
    forecast_mw: Callable[[float], Floats]
    ceiling_mw: Floats | float
    """The most that the wind can give, by its capacity and its outages."""
    imbalance_mw: float
    """How far the settings let a position lie above the output on purpose."""
    obliged_mw: Floats | float
    """By block, the size that earlier bids and awards demand of the order. No limit refuses that."""
    expected_price: Callable[[], Floats]
    """By block, that of a step which takes any."""
    income: Callable[[], float]
    """Of the day's fills so far, net."""

    def breaches(self, order: Order, blocks: Mask) -> list[Breach]:
        """The limits that the order would break in these blocks if all its steps were taken."""
        found = [*self._price_breach(order), *self._loss_breach(order, blocks)]
        if order.mw[:, blocks].any():
            found = [*self._size_breaches(order), *found]
        return [
            each._replace(blocks=where) for each in found if (where := each.blocks & blocks).any()
        ]

    def without_sales(self) -> "Exposure":
        """As if the energy that is sold were bought back."""
        nothing = np.zeros(len(self.rules.periods))
        return replace(self, held=replace(self.held, most_sold_mw=nothing, least_sold_mw=nothing))

    def most_sale_mw(self) -> Floats:
        """By block, what every limit on a sale's size allows."""
        return np.asarray(np.min([each.mw for each in self.rooms if each.sign > 0], axis=0))

    @cached_property
    def rooms(self) -> list[Room]:
        """The physical limits come first."""
        is_reserve = self.product.segment in ("capacity", "balancing")
        rooms = list(self._reserve_rooms() if is_reserve else self._energy_rooms())
        if (largest_mw := self.limits.max_order_mw) is not None:
            by_block_mw = np.full(len(self.product.blocks), largest_mw)
            rooms += [Room("order", sign, by_block_mw) for sign in (1, -1)]
        return rooms

    def _size_breaches(self, order: Order) -> Iterator[Breach]:
        sizes_mw = {sign: np.maximum(sign * order.mw, 0).sum(axis=0) for sign in (1, -1)}
        for limit, sign, room_mw in self.rooms:
            size_mw = sizes_mw[sign]
            if limit == "position" and sign < 0:  # what stops the farm leaves no position open
                stops = order.price <= order.column("stops_below")[0]
                size_mw = np.maximum(-order.mw * ~stops, 0).sum(axis=0)
            rounding_mw = 0 if limit == "order" else self._rounding_mw
            most_mw = np.maximum(room_mw + rounding_mw, self.obliged_mw)
            if (is_over := size_mw > most_mw + NOISE_MW).any():
                yield Breach(limit, is_over, size_mw, np.maximum(room_mw, self.obliged_mw))
        if self.plant.storage and self.product.segment in ("day_ahead", "intraday"):
            bought_mw = np.maximum(-order.mw * np.isnan(order.price), 0).sum(axis=0)
            yield self._drains_storage(sizes_mw[1], bought_mw)

    def _drains_storage(self, sale_mw: Floats, bought_mw: Floats) -> Breach:
        """Sales beyond the wind, in an unbroken run of blocks, must fit in a full store.

        Of the order's purchases, only `bought_mw` is at any price, and so is counted on.
        """
        assert self.plant.storage
        storage, hours = self.plant.storage, self.product.blocks.hours
        wind_mw = self.forecast_mw(self.limits.sales_quantile) + self.imbalance_mw
        room_mw = self._by_block(wind_mw - self.held.most_sold_mw) + bought_mw
        beyond_mwh = np.maximum(sale_mw - room_mw - self._rounding_mw - NOISE_MW, 0) * hours
        total_mwh = beyond_mwh.cumsum()
        drawn_mwh = total_mwh - np.maximum.accumulate(total_mwh * (beyond_mwh == 0))
        is_empty = drawn_mwh > np.ptp(storage.limits_mwh) * storage.efficiency
        is_over = is_empty & (sale_mw > self.obliged_mw + NOISE_MW)
        return Breach("sales", is_over, sale_mw, np.maximum(room_mw, 0))

    def _price_breach(self, order: Order) -> Iterator[Breach]:
        """The first step of energy keeps its price even at 0 MW, as that can stop the farm."""
        lowest, highest = self.limits.min_price, self.limits.max_price
        is_outside = (order.price < lowest) | (order.price > highest)
        if not is_outside.any():
            return
        counts = order.mw != 0
        counts[0] |= self.product.segment != "capacity"
        is_outside = counts & is_outside
        asked = order.price[is_outside.argmax(axis=0), np.arange(order.mw.shape[1])]
        yield Breach("price", is_outside.any(axis=0), asked, asked.clip(lowest, highest))

    def _loss_breach(self, order: Order, blocks: Mask) -> Iterator[Breach]:
        """A step that would earn may be refused, so only those that cost money count."""
        if self.limits.max_loss_per_day is None:
            return
        price = np.where(np.isnan(order.price), self.expected_price(), order.price)
        cost = np.maximum(-order.mw * price, 0).sum(axis=0) * self.product.blocks.hours * blocks
        loss = np.full(len(cost), cost.sum() - self.income())
        is_over = (loss > self.limits.max_loss_per_day) & (cost > 0)
        is_over &= np.abs(order.mw).sum(axis=0) > self.obliged_mw + NOISE_MW
        yield Breach("loss", is_over, loss, np.full(len(cost), self.limits.max_loss_per_day))

    def _energy_rooms(self) -> Iterator[Room]:
        held, plant = self.held, self.plant
        export_mw = plant.most_export_mw(self._most_wind_mw) - held.up_mw - held.most_sold_mw
        yield Room("export", 1, self._by_block(export_mw))
        import_mw = plant.most_import_mw + held.least_sold_mw
        yield Room("import", -1, self._by_block(import_mw))
        yield Room("sales", 1, self._by_block(self._unsold_mw(self.limits.sales_quantile)))
        if (open_mw := self.limits.max_position_mw) is not None:
            output_mw = np.minimum(self.forecast_mw(0.5), plant.grid.export_limit_mw)
            output_mw = np.maximum(output_mw - held.up_mw, 0)
            yield Room(
                "position",
                1,
                self._by_block(output_mw + plant.discharge_mw + open_mw - held.most_sold_mw),
            )
            running_mw = np.where(held.stopped, 0, output_mw) - plant.charge_mw
            yield Room("position", -1, self._by_block(held.least_sold_mw - running_mw + open_mw))

    def _reserve_rooms(self) -> Iterator[Room]:
        """A balancing bid's obliged part is held already, as the reserve that obliges it."""
        name, held, sign = self.product.name, self.held, 1
        won_mw: Floats | float = 0.0
        if self.product.segment == "balancing":
            terms = self.rules.balancing[name]
            direction, sign, won_mw = str(terms.direction), terms.sign, self.obliged_mw
        else:
            direction = self.rules.products[name].direction
        level = self.limits.reserve_quantile
        if direction != "down":
            export_mw = self.plant.most_export_mw(self._most_wind_mw) - held.most_sold_mw
            yield Room("export", sign, self._by_block(export_mw - held.up_mw + won_mw))
        for limit, wind_mw in (("range", self._most_wind_mw), ("reserve", self.forecast_mw(level))):
            yield Room(limit, sign, self._by_block(self._movable_mw(direction, wind_mw) + won_mw))
        if direction != "down":
            headroom_mw = self._unsold_mw(max(level, self.limits.sales_quantile)) - held.up_mw
            yield Room("reserve", sign, self._by_block(headroom_mw + won_mw))

    def _movable_mw(self, direction: str, wind_mw: Floats) -> Floats:
        """up + down <= wind + 2 storage, within the connection; and each alone <= wind + storage"""
        held, storage_mw = (
            self.held,
            self.plant.charge_mw if direction == "down" else self.plant.discharge_mw,
        )
        span_mw = self.plant.most_export_mw(wind_mw) + self.plant.most_import_mw
        free_mw = (span_mw - held.up_mw - held.down_mw) / (2 if direction == "symmetric" else 1)
        same_way_mw = {"up": held.up_mw, "down": held.down_mw}.get(direction)
        if same_way_mw is None:
            same_way_mw = np.maximum(held.up_mw, held.down_mw)
        return np.asarray(np.minimum(free_mw, wind_mw + storage_mw - same_way_mw))

    def _unsold_mw(self, level: float) -> Floats:
        most_mw = self.forecast_mw(level) + self.plant.discharge_mw + self.imbalance_mw
        return np.asarray(most_mw - self.held.most_sold_mw)

    @property
    def _most_wind_mw(self) -> Floats:
        return np.asarray(self.ceiling_mw + np.zeros(len(self.rules.periods)))

    @property
    def _rounding_mw(self) -> float:
        """An energy bid is the legal one nearest to what is wanted, and so may lie this far above it."""
        intraday = self.rules.intraday.get(self.product.name)
        own_mw = intraday.step_mw / 2 if intraday else 0
        return self.rules.products[self.rules.energy].rounding_mw + own_mw

    def _by_block(self, room_mw: Floats) -> Floats:
        """Energy is balanced over its block, and reserve must be there throughout."""
        if not self.product.is_day_before:
            return room_mw
        over_block = block_mean if self.product.segment == "day_ahead" else block_minimum
        return over_block(room_mw, self.rules, self.product.name)
