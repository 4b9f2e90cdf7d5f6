"""A market as data: its products and imbalance rule, each with the dates it is valid for."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from windbid.arrays import Instants, Ints, runs
from windbid.days import (
    DAY,
    DELIVERY_ZONE,
    HOUR,
    MINUTE,
    Periods,
    day_periods,
    instant_of,
    repeated_periods,
    wall_clock,
)
from windbid.errors import DayError
from windbid.markets.day_product import CONTINUOUS_LEAD, DayProduct, Segment, continuous_name
from windbid.markets.imbalance import RULES, ImbalanceName, ImbalanceRule
from windbid.markets.late_products import BalancingEnergy, Continuous, IntradayAuction
from windbid.markets.preset_files import overridden, preset_tables
from windbid.markets.products import SERVING_ORDER, Dated, Product, Traded, volume_series
from windbid.options import Zone, unknown

Serving = Literal["reserve_first", "cheapest"]
PRICE_DRIVERS = {
    "wind_power_forecast": ("MW", 1),
    "solar_power_forecast": ("MW", 1),
    "load_forecast": ("MW", -1),
    "wind_speed_forecast": ("m/s", 0),
}
"""The zone's forecasts that prices are learnt from, each with its unit and its sign as a supply."""


@dataclass(frozen=True, eq=False)
class DayRules:
    """A market's rules on one delivery day."""

    day: date
    periods: Periods
    currency: str
    timezone: str
    imbalance: ImbalanceName
    deficit_factor: float
    serving: Serving
    intraday_series: str
    energy: str
    """The name of the energy product."""
    products: dict[str, Product]
    """Energy first, then the reserves in serving order."""
    price_impact: float = 0.0
    intraday: dict[str, IntradayAuction] = field(default_factory=dict)
    balancing: dict[str, BalancingEnergy] = field(default_factory=dict)
    day_zone: str = DELIVERY_ZONE
    continuous_terms: Continuous = field(default_factory=Continuous)
    copies: int = 1
    """How many times the periods run through the day, each time for another strategy."""

    @cached_property
    def reserves(self) -> dict[str, Product]:
        return {name: product for name, product in self.products.items() if name != self.energy}

    @cached_property
    def tied_shares(self) -> dict[str, float]:
        """For each reserve that is tied to the energy bid, the share of that which it may come to."""
        shares = {name: each.max_share_of_energy for name, each in self.reserves.items()}
        return {name: share for name, share in shares.items() if share is not None}

    @property
    def imbalance_rule(self) -> ImbalanceRule:
        return RULES[self.imbalance](self.deficit_factor)

    @cached_property
    def fixed_prices(self) -> dict[str, float]:
        """The price series that the settings replace with a constant."""
        return {
            p.series(n): p.fixed_price
            for n, p in self.reserves.items()
            if p.fixed_price is not None
        }

    @cached_property
    def gates(self) -> list[int]:
        """The day's gate closures, in order of time."""
        return sorted({self.gate(name) for name in self.products})

    @property
    def first_gate(self) -> int:
        return self.gates[0]

    @property
    def last_gate(self) -> int:
        return self.gates[-1]

    @cached_property
    def traded(self) -> dict[str, DayProduct]:
        """Every product of the day, in the order in which those with one gate are bid."""
        periods, eve = self.periods, self.day - timedelta(days=1)
        found = []
        for name, product in self.products.items():
            gate = instant_of(eve, product.gate, self.timezone)
            result = instant_of(eve, product.results_at or product.gate, self.timezone)
            segment: Segment = "day_ahead" if name == self.energy else "capacity"
            times = gate, result if result > gate else gate + HOUR
            found.append(DayProduct.of(name, segment, self.series(name), self.blocks(name), *times))
        for name, auction in self.intraday.items():
            day = eve if auction.gate >= auction.opens else self.day
            gate = instant_of(day, auction.gate, self.timezone)
            listed = DayProduct.of(
                name, "intraday", auction.price_series, periods, gate, gate + HOUR
            )
            opens = instant_of(self.day, auction.opens, self.timezone)
            found.append(replace(listed, opens=opens))
        gates = periods.start - CONTINUOUS_LEAD
        found.append(
            DayProduct.of(
                self.continuous, "continuous", self.intraday_series, periods, gates, gates
            )
        )
        for name, balancing in self.balancing.items():
            gates = periods.start - balancing.gate_minutes * MINUTE
            found.append(
                DayProduct.of(name, "balancing", balancing.prices, periods, gates, periods.end)
            )
        return {each.name: each for each in found}

    @cached_property
    def continuous(self) -> str:
        """The name of hour-ahead trading."""
        return continuous_name([*self.products, *self.intraday, *self.balancing])

    def terms(self, product: str) -> Dated:
        """The settings of any product of the day."""
        listed = {**self.products, **self.intraday, **self.balancing}
        return listed.get(product, self.continuous_terms)

    def gate(self, product: str) -> int:
        """When an auction closes. For a product with a gate for each period, the first of them."""
        return int(self.traded[product].gates[0])

    def result_time(self, product: str) -> int:
        """When an auction's price and our award become known, which is always after its gate."""
        return int(self.traded[product].results[0])

    def result_series(self, product: str) -> tuple[str, ...]:
        """The series that make up the product's result."""
        return self.products[product].result_series(product)

    def series(self, product: str) -> str:
        return self.products[product].series(product)

    def blocks(self, product: str) -> Periods:
        return self.cut(self.products[product].block_minutes)

    def cut(self, minutes: int) -> Periods:
        """The day in periods or blocks of this length."""
        periods = day_periods(self.day, minutes, self.day_zone)
        return periods if self.copies == 1 else repeated_periods(periods, self.copies)

    def repeated(self, copies: int) -> "DayRules":
        """The rules of this day laid end to end so many times."""
        rules = replace(self, copies=copies)
        minutes = int(self.periods.end[0] - self.periods.start[0]) // MINUTE
        return replace(rules, periods=rules.cut(minutes))

    @cached_property
    def forecast_gates(self) -> list[int]:
        """The gates, with those of the intraday auctions that follow the first."""
        later = (gate for gate in map(self.gate, self.intraday) if gate > self.first_gate)
        return sorted({*self.gates, *later})

    def obliging(self, direction: str) -> list[str]:
        """The reserves whose awards must be bid as balancing energy in this direction."""
        kinds = {
            name: self.balancing.get(each.obliges or "") for name, each in self.reserves.items()
        }
        return [name for name, kind in kinds.items() if kind and kind.direction == direction]

    def voluntary(self, direction: str) -> str | None:
        """The balancing product that takes this direction's bids beyond what awards oblige."""
        takers = (
            n
            for n, each in self.balancing.items()
            if each.direction == direction and each.voluntary
        )
        return next(takers, None)

    def is_voluntary(self, name: str) -> bool:
        return name == self.voluntary(self.balancing[name].direction)

    def without(self, products: Collection[str]) -> "DayRules":
        """The same periods, with fewer reserves."""
        return _without(self, frozenset(products)) if products else self

    def block_of(self, product: str) -> Ints:
        """For each period, the product's block that it lies in."""
        return self._block_of[product]

    def block_runs(self, product: str) -> tuple[Ints, Ints]:
        """Each block's first period, and its number of periods."""
        return self._block_runs[product]

    @cached_property
    def _block_of(self) -> dict[str, Ints]:
        return {name: self.blocks(name).index_of(self.periods.start) for name in self.products}

    @cached_property
    def _block_runs(self) -> dict[str, tuple[Ints, Ints]]:
        return {name: runs(block) for name, block in self._block_of.items()}


@lru_cache(maxsize=4)
def _without(rules: DayRules, products: frozenset[str]) -> DayRules:
    """A day's strategies get the same object, and so share what it has worked out."""
    kept = {name: each for name, each in rules.products.items() if name not in products}
    return replace(rules, products=kept)


def require_periods(start: Instants, rules: DayRules, table: str) -> None:
    """Refuse stored rows that were made when the market had other periods."""
    if not np.array_equal(start, rules.periods.start):
        raise DayError(f"{table} was made under other settings; materialise it again")


class Market(Dated):
    """Where a portfolio trades."""

    preset: str | None = None
    """A built-in market to start from. Every other key, and each product's, overrides it."""
    area: str
    """The bidding zone whose prices apply, as `windbid read` prints it."""
    currency: str = Field(pattern=r"^[A-Z]{3}$")
    """Only prices in this currency are used; none is ever converted."""
    timezone: Zone = DELIVERY_ZONE
    """The clock that gate closures are given on."""
    day_zone: Zone = DELIVERY_ZONE
    """The clock on which its delivery day runs from midnight to midnight."""
    period_minutes: Literal[15, 30, 60] = 60
    """The imbalance settlement period."""
    imbalance: ImbalanceName = "single_price"
    """Under `two_price` a surplus gets the down-regulation price and a deficit pays the up price.
    Under `dual_price` they have `imbalance_surplus_price` and `imbalance_deficit_price`.
    Under `mark_up` a surplus gets nothing and a deficit pays `deficit_factor` times the day-ahead price."""
    deficit_factor: float = Field(1.2, ge=0)
    """See `imbalance`."""
    imbalance_price_impact: float = Field(0.0, ge=0)
    """Each MWh of our own imbalance in a period moves that period's price against us by this."""
    intraday_series: str = "intraday_price"
    """The index that prices hour-ahead trades, which are not made without it. Results say so if another
    series stands in for it."""
    continuous: Continuous = Continuous()
    """The spread and the depth of those trades."""
    serving: Serving = "reserve_first"
    """When wind is short: hold the reserve first, or miss whichever of it and energy is `cheapest`."""
    products: dict[str, Product]
    """One energy product and any number of reserves, by name."""
    intraday: dict[str, IntradayAuction] = {}
    """Its intraday auctions, by name."""
    balancing: dict[str, BalancingEnergy] = {}
    """Its balancing energy products, by name."""
    imbalance_stand_in: str | None = None
    """A series, such as `day_ahead_price`, that prices imbalance where its own prices are missing.
    Results say so."""
    price_drivers: bool = True
    """Whether storage's price forecast learns from the zone's forecasts of wind, solar and load."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("preset"), str):
            return given
        presets = preset_tables()
        if given["preset"] not in presets:
            raise ValueError(unknown("preset", given["preset"], presets))
        return overridden(presets[given["preset"]], given) | {"preset": None}

    @model_validator(mode="after")
    def _products_fit(self) -> Self:
        everything = [
            (first, name, version)
            for name, product in self.products.items()
            for first, version in product.versions
        ]
        if len({name for _, name, product in everything if product.direction == "energy"}) != 1:
            raise ValueError('a market needs exactly one product with direction = "energy"')
        for _, name, product in everything:
            if product.direction == "energy" and not (
                product.enabled and (product.valid_from, product.valid_to) == (date.min, date.max)
            ):
                raise ValueError(f"the energy product {name} must be enabled on every day")
            if product.obliges and product.obliges not in self.balancing:
                raise ValueError(
                    f"{name} obliges an {unknown('balancing product', product.obliges, self.balancing)}"
                )
        if len(self.traded) < len(self.products) + len(self.intraday) + len(self.balancing):
            raise ValueError("a name may be used only once among products, intraday and balancing")
        return self

    @model_validator(mode="after")
    def _stand_in_is_a_price(self) -> Self:
        if self.imbalance_stand_in:
            prices = [name for name, unit in self.price_units().items() if unit.endswith("/MWh")]
            if self.imbalance_stand_in not in prices:
                cause = unknown("price series", self.imbalance_stand_in, prices)
                raise ValueError(f"imbalance_stand_in: {cause}")
        return self

    @model_validator(mode="after")
    def _keeps_its_identity(self) -> Self:
        """Forecasts learn from past prices and rankings add days up, so neither can span such a change."""
        for first, version in self.versions:
            for key in ("currency", "area", "day_zone"):
                if getattr(version, key) != getattr(self, key):
                    raise ValueError(
                        f"{key} cannot change on {first}; from that day on, use another market "
                        "and another portfolio"
                    )
        return self

    def rules_on(self, day: date) -> DayRules:
        market = self.on(day)
        versions = {name: product.on(day) for name, product in market.products.items()}
        products = {
            name: product
            for direction in ("energy", *SERVING_ORDER)
            for name, product in versions.items()
            if product.direction == direction and product.is_open(day)
        }
        minutes = min(market.period_minutes, *(p.block_minutes for p in products.values()))
        return DayRules(
            day=day,
            periods=day_periods(day, minutes, self.day_zone),
            currency=self.currency,
            timezone=market.timezone,
            imbalance=market.imbalance,
            deficit_factor=market.deficit_factor,
            serving=market.serving,
            intraday_series=market.intraday_series,
            energy=next(iter(products)),
            products=products,
            price_impact=market.imbalance_price_impact,
            intraday={
                n: each.on(day) for n, each in market.intraday.items() if each.on(day).is_open(day)
            },
            balancing={
                n: each.on(day) for n, each in market.balancing.items() if each.on(day).is_open(day)
            },
            day_zone=self.day_zone,
            continuous_terms=market.continuous.on(day),
        )

    @property
    def reserve_products(self) -> dict[str, Product]:
        return {name: each for name, each in self.products.items() if each.direction != "energy"}

    def is_auction_price(self, series: str) -> bool:
        """Whether the series prices one of the intraday auctions that are traded."""
        return any(each.enabled and each.price_series == series for each in self.intraday.values())

    @property
    def stand_in(self) -> str | None:
        """The series that prices hour-ahead trades, if it is no index of continuous trading."""
        series = self.intraday_series
        is_index = series.startswith("intraday") and "auction" not in series
        return None if is_index and not self.is_auction_price(series) else series

    @property
    def traded(self) -> dict[str, Traded]:
        return {**self.products, **self.intraday, **self.balancing}

    def trading(self, names: Collection[str]) -> "Market":
        """With just these products, beside energy and the balancing energy that they oblige."""
        wanted = {*names, *(self.products[name].obliges for name in names if name in self.products)}
        wanted |= {name for name, each in self.products.items() if each.direction == "energy"}
        table = self.model_dump()
        for kind in ("products", "intraday", "balancing"):
            for name, product in table[kind].items():
                product["enabled"] = name in wanted
        return Market(**table)

    def day_numbers(self, at: Instants) -> Ints:
        """Its delivery day of each instant, in days since 1970."""
        return wall_clock(at, self.day_zone) // DAY

    def price_units(self) -> dict[str, str]:
        """Every series of prices or volumes that the market ever uses, with the unit it must have."""
        per_mwh, per_mw = f"{self.currency}/MWh", f"{self.currency}/MW/h"
        names = ("imbalance_price", "up_regulation_price", "down_regulation_price")
        settled_on = (name for _, each in self.versions for name in RULES[each.imbalance].series)
        units = dict.fromkeys((*names, *settled_on, self.intraday_series), per_mwh)
        for name, dated in self.products.items():
            for _, product in dated.versions:
                unit = per_mwh if product.direction == "energy" else per_mw
                for series in product.result_series(name):
                    units[series] = "MW" if series.endswith(volume_series("")) else unit
        units |= {f"{series}_forecast": unit for series, unit in units.items()}
        for name, product in self.products.items():
            for direction in product.directions:
                units[product.activated_series(name, direction)] = "MW"
                units[product.share_series(name, direction)] = "pu"
        units[self.continuous.volume_series] = "MW"
        units |= {name: unit for name, (unit, _) in PRICE_DRIVERS.items() if self.price_drivers}
        for auction in (each for each in self.intraday.values() if each.enabled):
            units |= {auction.price_series: per_mwh, auction.volumes: "MW"}
        for balancing in (each for each in self.balancing.values() if each.enabled):
            units |= {balancing.prices: per_mwh, balancing.volumes: "MW", "balancing_demand": "MW"}
            units |= {balancing.capacity_series: "MW"} if balancing.capacity_series else {}
        return units
