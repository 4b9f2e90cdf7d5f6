"""The prices of each market in use, gathered from the sources that publish them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.days import Periods, delivery_dates, instants, stamps
from windbid.markets.model import DayRules, Market
from windbid.sources import PRICE_SOURCES, Lookup
from windbid.timeline import Timeline, paint, timelines

LONGEST_PRICE_DAYS = 32
"""A price can hold for a month, so it may have started this long before the day it applies to."""


def gather_prices(markets: Mapping[str, Market], lookup: Lookup) -> pd.DataFrame:
    """Each market's price series in its own currency. The earlier of `PRICE_SOURCES` wins."""
    parts = []
    for name, market in markets.items():
        units = market.price_units()
        rows = pd.concat(
            lookup(source, [market.area], list(units)).assign(source=source, rank=-order)
            for order, source in enumerate(PRICE_SOURCES)
        )
        rows = rows[rows["unit"] == rows["series"].map(units)]
        for _, series in rows.sort_values(["start_utc", "known_at"]).groupby("series"):
            pieces, shown = paint(
                Periods(instants(series["start_utc"]), instants(series["end_utc"])),
                series["rank"].to_numpy(np.int64),
            )
            parts.append(
                series.iloc[shown][["series", "value", "unit", "known_at", "source"]]
                .rename(columns={"value": "price"})
                .assign(
                    market=name,
                    delivery_date=delivery_dates(pieces.start),
                    start_utc=stamps(pieces.start),
                    end_utc=stamps(pieces.end),
                )
            )
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


class PriceBook:
    """The `market_prices` table, ready to be asked for one day's prices."""

    def __init__(self, market_prices: pd.DataFrame, markets: Mapping[str, Market]) -> None:
        self._series = timelines(market_prices, ["market", "series"], "price")
        self._markets = markets

    def timeline(self, market: str, series: str) -> Timeline:
        return self._series.get((market, series)) or Timeline.empty()

    def on(self, market: str, series: str, rules: DayRules) -> Floats:
        """The price that occurred in each period. A gap is an error, never a zero."""
        if series in rules.fixed_prices:
            return np.full(len(rules.periods), rules.fixed_prices[series])
        return self.timeline(market, series).require(
            rules.periods,
            f"{series} for {self._markets[market].area} in {rules.currency}",
            "put a file that has it in the inbox",
        )
