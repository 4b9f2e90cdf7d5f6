"""The `price_forecasts` table: the prices to expect, as known at the first gate."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.days import DAY
from windbid.errors import NotDueError
from windbid.forecasts.prices import WINDOW_DAYS, same_hour_mean
from windbid.markets.model import DayRules
from windbid.settings.home import Settings
from windbid.steps.market_prices import PriceBook
from windbid.steps.rows import DailyRows


def forecast_prices(
    market_prices: pd.DataFrame, settings: Settings, days: Sequence[date]
) -> DailyRows:
    """A forecast of every price that the day's products and imbalance rule use."""
    book = PriceBook(market_prices, settings.markets)
    result = DailyRows()
    for name, portfolio, rules in settings.traded_days(days):
        units = settings.markets[portfolio.market].price_units()
        with result.attempt(name, rules.day) as rows:
            for series in dict.fromkeys(
                [*map(rules.series, rules.products), *rules.imbalance_series]
            ):
                price = _forecast(book, portfolio.market, series, rules)
                made = ~np.isnan(price)
                if made.any():
                    rows.append(
                        {
                            "series": series,
                            "start_utc": rules.periods.start[made],
                            "end_utc": rules.periods.end[made],
                            "price": price[made],
                            "unit": units[series],
                            "known_at": rules.first_gate,
                        }
                    )
            if not rows:
                raise NotDueError(f"no prices from the {WINDOW_DAYS} days before to forecast from")
    return result


def _forecast(book: PriceBook, market: str, series: str, rules: DayRules) -> Floats:
    """A fixed price, else a forecast supplied as `<series>_forecast`, else last week's mean."""
    periods, gate = rules.periods, rules.first_gate
    if series in rules.fixed_prices:
        return book.on(market, series, rules)
    supplied = book.timeline(market, f"{series}_forecast").during(periods).known_by(gate)
    past = book.timeline(market, series).between(
        periods.start[0] - (WINDOW_DAYS + 1) * DAY, periods.start[0]
    )
    price = supplied.mean_over(periods)
    return np.where(np.isnan(price), same_hour_mean(past.known_by(gate), periods), price)
