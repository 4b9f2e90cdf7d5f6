"""The `market_prices` table: the prices of each market in use, and when each became known."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from datetime import date
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Instants
from windbid.days import (
    DAY,
    HOUR,
    Periods,
    day_of,
    delivery_dates,
    describe_instant,
    instants,
    stamps,
)
from windbid.errors import DayError
from windbid.markets.clearing import Award, clear
from windbid.markets.imbalance import BySeries, DualPrice
from windbid.markets.model import DayRules, Market
from windbid.markets.offers import Offer
from windbid.markets.products import volume_series
from windbid.readers.publication import OUTTURN_DELAY
from windbid.scenarios.learnt_prices import with_learnt_forecast
from windbid.scenarios.spread import SPREAD_DAYS
from windbid.settlement.contracts import Contract
from windbid.sources import PRICE_SOURCES, Lookup
from windbid.steps.series_rules import by_the_gate, called_by_frequency, market_rows, wanted_series
from windbid.timeline import Timeline, paint, timelines
from windbid.trading.exchange import Exchange

LONGEST_PRICE_DAYS = 32
"""A price can hold for a month, so it may have started this long before the day it applies to."""
VIEW_DAYS = 30
"""How far back a strategy sees prices."""


def gather_prices(
    markets: Mapping[str, Market],
    lookup: Lookup,
    frequency: Callable[[str], Iterable[Timeline]] = lambda _: (),
) -> pd.DataFrame:
    """Each market's price series in its own currency. The earlier of `PRICE_SOURCES` wins.

    `frequency` gives an area's grid frequency, a piece at a time.
    """
    parts = []
    for name, market in markets.items():
        wanted, rules_on = wanted_series(market), cache(market.rules_on)
        found = [
            lookup(source, [market.area], wanted).assign(source=source, rank=-order)
            for order, source in enumerate(PRICE_SOURCES)
        ]
        if market.price_drivers:
            weather = lookup("weather", [market.area], ["wind_speed"])
            found.append(weather.assign(source="weather", rank=0, series="wind_speed_forecast"))
        rows = pd.concat([*filter(len, found)] or found, ignore_index=True)
        rows = by_the_gate(rows, market, rules_on)
        called = called_by_frequency(market, frequency(market.area))
        rows = pd.concat([*called, market_rows(rows, market, rules_on)])
        for label, series in rows.groupby("series"):
            if not (np.diff(instants(series["start_utc"])) > 0).all():
                series = series.sort_values(["start_utc", "known_at"])
            pieces, shown = paint(
                Periods(instants(series["start_utc"]), instants(series["end_utc"])),
                series["rank"].to_numpy(np.int64),
            )
            if not np.array_equal(shown, np.arange(len(series))):
                series = series.iloc[shown]
            parts.append(
                series[["series", "value", "unit", "source"]]
                .rename(columns={"value": "price"})
                .assign(
                    market=name,
                    delivery_date=delivery_dates(pieces.start),
                    start_utc=stamps(pieces.start),
                    end_utc=stamps(pieces.end),
                    known_at=stamps(_known_at(series, pieces, str(label), market, rules_on)),
                )
            )
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _known_at(
    rows: pd.DataFrame,
    periods: Periods,
    series: str,
    market: Market,
    rules_on: Callable[[date], DayRules],
) -> Instants:
    """When each price may be used. A file or a reader's rule can make that later, and never earlier.

    An auction's price comes with its result, and any other when its period is over.
    """
    stated = instants(rows["known_at"])
    if series.endswith("_forecast"):
        return stated
    # A period that reaches into a later day waits for that day's result, unless it spans whole days.
    is_long = periods.end - periods.start > DAY + HOUR
    numbers, day = np.unique(
        market.day_numbers(np.where(is_long, periods.start, periods.end - 1)), return_inverse=True
    )
    result = np.array(
        [_result_time(series, rules_on(day_of(number))) for number in numbers], np.int64
    )[day]
    # A reader knows no market, so its hour for an auction's result gives way to the product's.
    is_guess = stated < periods.start
    if any(series in (each.price_series, each.volumes) for each in market.intraday.values()):
        is_guess |= stated == instants(rows["end_utc"]) + OUTTURN_DELAY
    is_guess &= rows["issued_at"].isna().to_numpy()
    auctioned = np.where(is_guess, result, np.maximum(stated, result))
    return np.where(result > 0, auctioned, np.maximum(stated, periods.end))


def _result_time(series: str, rules: DayRules) -> int:
    """That of the last product that the series prices, or 0 if there is none on the day."""
    products = [name for name in rules.products if series in rules.result_series(name)]
    products += [
        n for n, each in rules.intraday.items() if series in (each.price_series, each.volumes)
    ]
    return max(map(rules.result_time, products), default=0)


class PriceBook:
    """The `market_prices` table, ready to be asked for one day's prices."""

    def __init__(self, market_prices: pd.DataFrame, markets: Mapping[str, Market]) -> None:
        self._series = timelines(market_prices, ["market", "series"], "price")
        self._markets = markets

    def followed_by(self, later: "PriceBook") -> "PriceBook":
        """With the prices of a book that starts where this one ends."""
        book = copy(self)
        book._series = self._series | {
            key: self._series[key].followed_by(each) if key in self._series else each
            for key, each in later._series.items()
        }
        return book

    def timeline(self, market: str, series: str) -> Timeline:
        return self._series.get((market, series)) or Timeline.empty()

    def _between(self, market: str, series: str, first: int, last: int) -> Timeline:
        """A series' prices never overlap, so a search finds them in any length of history."""
        whole = self.timeline(market, series)
        return whole.take(
            slice(np.searchsorted(whole.end, first, "right"), np.searchsorted(whole.start, last))
        )

    def known(
        self, market: str, rules: DayRules, gate: int, days: int = VIEW_DAYS
    ) -> Callable[[str], Timeline]:
        """Each series over some days before and the day itself, as it stood at a gate."""
        first, last = rules.periods.start[0] - days * DAY, rules.periods.end[-1]
        return cache(lambda series: self._between(market, series, first, last).known_by(gate))

    def year(
        self, market: str, rules: DayRules, gate: int, *, learns: bool
    ) -> Callable[[str], Timeline]:
        """As `known`, over the last year. If it `learns`, that has a forecast of the day-ahead price."""
        known = self.known(market, rules, gate, SPREAD_DAYS + 1)
        return with_learnt_forecast(known, rules) if learns else known

    def on(self, market: str, series: str, rules: DayRules) -> Floats:
        """The price that occurred in each period. A gap is an error, never a zero."""
        if series in rules.fixed_prices:
            return np.full(len(rules.periods), rules.fixed_prices[series])
        if series == "imbalance_price" and self.timeline(market, DualPrice.series[0]):
            self._refuse_two_prices(market, rules)
        return self._between(market, series, rules.periods.start[0], rules.periods.end[-1]).require(
            rules.periods,
            f"{series} for {self._markets[market].area} in {rules.currency}",
            "put a file that has it in the inbox",
        )

    def _refuse_two_prices(self, market: str, rules: DayRules) -> None:
        single, surplus, deficit = (
            self.published(market, each, rules.periods)
            for each in ("imbalance_price", *DualPrice.series)
        )
        if len(split := np.flatnonzero(np.isnan(single) & (np.abs(surplus - deficit) > 0))):
            first = describe_instant(rules.periods.start[at := split[0]], "%H:%M %Z")
            raise DayError(
                f"the imbalance prices of a surplus and a deficit differ in {len(split)} period(s), "
                f"first at {first} with {surplus[at]:g} and {deficit[at]:g}, and market {market} "
                'settles on a single price; set imbalance = "dual_price" for it'
            )

    def volume_mw(self, market: str, product: str, rules: DayRules) -> Floats:
        """What was bought of a product in each period."""
        return self.published(market, volume_series(product), rules.periods)

    def is_lacking(self, market: str, series: str, rules: DayRules) -> bool:
        """Whether the month up to the day's end has energy prices, and none of this series."""
        month = rules.periods.start[0] - VIEW_DAYS * DAY, rules.periods.end[-1]
        energy, own = (
            self._between(market, each, *month) for each in (rules.series(rules.energy), series)
        )
        return (
            len(energy) > 0
            and not len(own)
            and series not in rules.fixed_prices
            and not self.timeline(market, f"{series}_forecast")
        )

    def unpriced(self, market: str, rules: DayRules) -> list[str]:
        """The reserves that cannot be bid for want of prices."""
        return [
            name for name in rules.reserves if self.is_lacking(market, rules.series(name), rules)
        ]

    def of_reserve(self, market: str, series: str, rules: DayRules) -> Floats:
        """As `on`, but NaN in a gap. A day without any price is a gap only once later days have theirs."""
        price = self.published(market, series, rules.periods)
        is_passed = len(
            self._between(market, series, rules.periods.end[-1], rules.periods.end[-1] + DAY)
        )
        if series in rules.fixed_prices or (np.isnan(price).all() and not is_passed):
            return self.on(market, series, rules)
        return price

    def award(self, market: str, offers: Sequence[Offer], rules: DayRules) -> Award:
        """One product's offers, cleared on what occurred."""
        product = offers[0].product
        day = _prices_of_day(self, market, rules)
        price_of = day.of_energy if product == rules.energy else day.of_reserve
        return clear(offers, rules, price_of, day.published(volume_series(product)))

    def exchange(self, market: str, rules: DayRules, contract: Contract, now: int) -> Exchange:
        """A simulated market on these prices."""
        day, award = _prices_of_day(self, market, rules), partial(self.award, market, rules=rules)
        return Exchange(rules, contract, award, day.published, day.is_lacking, now)

    def published(self, market: str, series: str, periods: Periods) -> Floats:
        """NaN where it is unknown."""
        return self.timeline(market, series).mean_over(periods)


class _DayPrices(NamedTuple):
    """What a `PriceBook` says of one day, by series."""

    of_energy: Callable[[str], Floats]
    of_reserve: Callable[[str], Floats]
    published: Callable[[str], Floats]
    is_lacking: Callable[[str], bool]


@lru_cache(maxsize=4)
def _prices_of_day(book: PriceBook, market: str, rules: DayRules) -> _DayPrices:
    """A day's strategies ask for the same series, under its own rules and under varied ones."""
    if rules.copies > 1:
        day = _prices_of_day(book, market, rules.repeated(1))

        def tiled(values_of: BySeries) -> BySeries:
            return cache(lambda series: np.tile(values_of(series), rules.copies))

        return _DayPrices(
            tiled(day.of_energy), tiled(day.of_reserve), tiled(day.published), day.is_lacking
        )
    return _DayPrices(
        cache(partial(book.on, market, rules=rules)),
        cache(partial(book.of_reserve, market, rules=rules)),
        cache(partial(book.published, market, periods=rules.periods)),
        cache(partial(book.is_lacking, market, rules=rules)),
    )
