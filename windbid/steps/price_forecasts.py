"""The `price_forecasts` table: the prices to expect, as known at the first gate."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from windbid.errors import NotDueError
from windbid.forecasts.prices import WINDOW_DAYS, expected_prices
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
        units = settings.market_of(name).price_units()
        with result.attempt(name, rules.day) as rows:
            known = book.known(portfolio.market, rules, rules.first_gate)
            for series, price in expected_prices(known, rules).items():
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
