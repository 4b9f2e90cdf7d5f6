"""Which of the sources' rows stand for each of a market's series. A row with a higher `rank` wins."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date

import numpy as np
import pandas as pd

from windbid.days import HOUR, MINUTE, day_of, instants, stamps
from windbid.markets.imbalance import DualPrice, TwoPrices
from windbid.markets.model import PRICE_DRIVERS, DayRules, Market
from windbid.markets.products import volume_series
from windbid.markets.reserve_calls import frequency_shares
from windbid.timeline import Timeline

INDEX, CONTINUOUS_INDEX = "intraday_price", "intraday_price_continuous"
FIRST_AUCTION = "intraday_price_auction1"
QUARTER_HOUR = 15 * MINUTE
LEAST_MEASURED = 0.9
"""The share of a quarter-hour for which the frequency must be known."""


def wanted_series(market: Market) -> list[str]:
    """A market's own series, and those that may stand for them."""
    parts = (each for name in market.reserve_products for each in _price_parts(name))
    return [*market.price_units(), CONTINUOUS_INDEX, FIRST_AUCTION, *DualPrice.series, *parts]


def _price_parts(reserve: str) -> tuple[str, str]:
    return f"{reserve}_capability_price", f"{reserve}_performance_price"


def _by_mileage(rows: pd.DataFrame, market: Market) -> Iterator[pd.DataFrame]:
    """The price of each reserve whose performance price counts other than once."""
    for name, product in market.reserve_products.items():
        if product.mileage_ratio != 1:
            capability, performance = (rows[rows["series"] == each] for each in _price_parts(name))
            place = ["source", "start_utc", "end_utc", "unit"]
            both = capability.merge(
                performance[[*place, "value"]], on=place, suffixes=("", "_moved")
            )
            both["value"] += product.mileage_ratio * both.pop("value_moved")
            yield _renamed(both, {_price_parts(name)[0]: product.series(name)})


def market_rows(
    rows: pd.DataFrame, market: Market, rules_on: Callable[[date], DayRules]
) -> pd.DataFrame:
    """The rows of the market's own series, in their units."""
    rows = _without_auctions_as_index(rows.drop(columns=["area", "delivery_date"]), market)
    rows = rows.drop(columns="file")
    better = {CONTINUOUS_INDEX: INDEX}
    for name, product in market.reserve_products.items():
        if product.auction:
            own = product.auction_series(name)
            better |= dict(zip(own, (product.series(name), volume_series(name)), strict=True))
    derived = (
        _renamed(rows, better),
        _two_prices(rows, market, rules_on),
        *_by_mileage(rows, market),
        *_standing_in(rows, market, rules_on),
    )
    rows = pd.concat([rows, *filter(len, derived)])
    codes, names = pd.factorize(rows["series"])
    wanted_unit = names.map(market.price_units()).astype("str").array.take(codes)
    is_energy = (rows["unit"] == "MWh") & (wanted_unit == "MW")
    if is_energy.any():
        hours = (instants(rows["end_utc"]) - instants(rows["start_utc"])) / HOUR
        rows = rows.assign(
            value=rows["value"] / np.where(is_energy, hours, 1),
            unit=rows["unit"].mask(is_energy, "MW"),
        )
    is_kept = (rows["unit"] == wanted_unit) | _is_split_price(rows, market)
    return rows if is_kept.all() else rows[is_kept]


def _standing_in(
    rows: pd.DataFrame, market: Market, rules_on: Callable[[date], DayRules]
) -> Iterator[pd.DataFrame]:
    """The rows of `imbalance_stand_in` as each series of their day's imbalance rule, below every real one."""
    rows = rows[rows["series"] == market.imbalance_stand_in]
    numbers, day = np.unique(market.day_numbers(instants(rows["start_utc"])), return_inverse=True)
    settled_on = [rules_on(day_of(number)).imbalance_rule.series for number in numbers]
    for series in sorted({name for names in settled_on for name in names}):
        applies = np.array([series in names for names in settled_on])[day]
        yield rows[applies].assign(series=series, rank=rows["rank"][applies] - 100)


def by_the_gate(
    rows: pd.DataFrame, market: Market, rules_on: Callable[[date], DayRules]
) -> pd.DataFrame:
    """With each issue of a price driver that the energy gate knew ranked above all later ones."""
    is_driver = rows["series"].isin(PRICE_DRIVERS).to_numpy()
    numbers, day = np.unique(
        market.day_numbers(instants(rows["start_utc"][is_driver])), return_inverse=True
    )
    days = (rules_on(day_of(number)) for number in numbers)
    gates = np.array([each.gate(each.energy) for each in days], np.int64)
    is_in_time = np.zeros(len(rows), bool)
    is_in_time[is_driver] = instants(rows["known_at"][is_driver]) <= gates[day]
    return rows.assign(rank=rows["rank"] + 100 * is_in_time)


def _is_split_price(rows: pd.DataFrame, market: Market) -> "pd.Series[bool]":
    """The prices of a surplus and a deficit where a single one is lacking, which explain that gap."""
    has_single = rows["start_utc"].isin(rows["start_utc"][rows["series"] == "imbalance_price"])
    is_needed = any(each.imbalance == "single_price" for _, each in market.versions)
    is_split = rows["series"].isin(DualPrice.series) & (rows["unit"] == f"{market.currency}/MWh")
    return is_split & ~has_single & is_needed


def _renamed(rows: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    """The rows of some series under other names, ranked above every row that has those names."""
    rows = rows[rows["series"].isin(names)]
    return rows.assign(series=rows["series"].map(names), rank=rows["rank"] + 100)


def _without_auctions_as_index(rows: pd.DataFrame, market: Market) -> pd.DataFrame:
    """Readers give the first auction's price as `intraday_price` too, and ENTSO-E has no other.

    That auction closed long before an hour-ahead trade is decided, and so cannot price one.
    """
    is_index = rows["series"] == INDEX
    if market.is_auction_price(INDEX) or not is_index.any():
        return rows
    place = pd.MultiIndex.from_frame(rows[["source", "file", "start_utc", "value"]])
    is_own = (
        is_index
        & ~place.isin(place[rows["series"] == FIRST_AUCTION])
        & (rows["source"] != "entsoe")
    )
    has_index = is_own.groupby([rows["source"], rows["file"]]).transform("any")
    is_kept = ~is_index | has_index
    return rows if is_kept.all() else rows[is_kept]


def _two_prices(
    rows: pd.DataFrame, market: Market, rules_on: Callable[[date], DayRules]
) -> pd.DataFrame:
    """Published prices of a surplus and a deficit, as the series that the rule `two_price` settles on.

    They are left out on a day on which those series also price balancing energy.
    """
    rows = _renamed(rows, dict(zip(DualPrice.series, TwoPrices.series, strict=True)))
    numbers, day = np.unique(market.day_numbers(instants(rows["start_utc"])), return_inverse=True)
    days = (rules_on(day_of(number)) for number in numbers)
    applies = np.array(
        [each.imbalance == "two_price" and not each.balancing for each in days], bool
    )
    return rows[applies[day]]


def called_by_frequency(market: Market, frequency: Iterable[Timeline]) -> Iterator[pd.DataFrame]:
    """For each reserve with a `droop`, the share that was called in each quarter-hour.

    The frequency comes in pieces that share no quarter-hour, and is read only if a reserve needs it.
    """
    reserves = {
        n: each for n, each in market.reserve_products.items() if each.droop and each.enabled
    }
    for piece in frequency if reserves else ():
        quarters, quarter = np.unique(piece.start // QUARTER_HOUR, return_inverse=True)
        length = np.minimum(piece.end - piece.start, QUARTER_HOUR)
        measured, known_at = np.bincount(quarter, length), np.zeros(len(quarters), np.int64)
        np.maximum.at(known_at, quarter, piece.known_at)
        times = {
            "start_utc": stamps(quarters * QUARTER_HOUR),
            "end_utc": stamps((quarters + 1) * QUARTER_HOUR),
            "known_at": stamps(known_at),
            "issued_at": stamps(known_at),
        }
        for name, product in reserves.items():
            for direction, share in frequency_shares(product, piece.value).items():
                mean = (np.bincount(quarter, share * length) / measured).round(6)
                labels = {"series": product.share_series(name, direction), "unit": "pu", "rank": 0}
                rows = pd.DataFrame(times | {"value": mean, "source": "frequency"} | labels)
                yield rows[measured >= LEAST_MEASURED * QUARTER_HOUR]
