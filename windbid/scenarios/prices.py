"""The auctions: each recent day's prices and volumes, moved to the wind that is now forecast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats, or_zero
from windbid.errors import MissingDataError
from windbid.forecasts.prices import published_price
from windbid.markets.model import DayRules
from windbid.markets.products import volume_series
from windbid.scenarios.past import PastDays, PastWind, believed_slope, usual, without_spikes
from windbid.timeline import Timeline

PAST_DAYS = 28
HALF_LIFE_DAYS = 3.0
OTHER_KIND_OF_DAY = 0.3
"""The weight of a weekday's prices for a weekend, and the reverse."""


@dataclass(frozen=True, eq=False)
class Auctions:
    """Arrays have a row for each past day and a column for each period."""

    weight: Floats
    prices: dict[str, Floats]
    """By series, volumes too. One that has been published for the day is the same in every row."""


def auction_scenarios(
    known: Callable[[str], Timeline], rules: DayRules, wind: PastWind, point_mw: Floats
) -> Auctions:
    """`known` gives a series as it stood at the gate. A series without history is left out."""
    past = PastDays.before(rules, PAST_DAYS)
    weekend = (rules.day.weekday() - np.r_[0, past.ago]) % 7 >= 5
    weight = 0.5 ** (past.ago / HALF_LIFE_DAYS) * np.where(
        weekend[1:] == weekend[0], 1, OTHER_KIND_OF_DAY
    )
    past_mw, energy, prices = past.expected_mw(wind), rules.series(rules.energy), {}
    for series in auction_series(rules):
        today = published_price(known, series, rules)
        if not np.isnan(today).any():
            prices[series] = np.broadcast_to(today, past_mw.shape)
            continue
        history = past.history(known)(series)
        supplied = known(f"{series}_forecast").mean_over(rules.periods)
        if np.isnan(history).all() and np.isnan(supplied).any():
            continue
        history = _in_this_wind(history, past_mw, point_mw, by_factor=series != energy)
        mean = usual(history, weight)
        # A supplied forecast sets the level, and the past days the spread around it.
        level = np.where(np.isnan(supplied), mean, supplied)
        prices[series] = (or_zero(history - mean) + level).round(6)
    if energy not in prices:
        raise MissingDataError(f"no recent {energy} to forecast from; add last week's prices")
    return Auctions(weight / weight.sum(), prices)


def auction_series(rules: DayRules) -> list[str]:
    """The prices and volumes that decide what the day's bids win."""
    wanted = [*map(rules.series, rules.products)]
    for name, product in rules.reserves.items():
        if product.pricing == "as_bid":
            wanted.append(f"{rules.series(name)}_marginal")
        if product.max_share_of_market:
            wanted.append(volume_series(name))
    return list(dict.fromkeys(wanted))


def _in_this_wind(history: Floats, past_mw: Floats, point_mw: Floats, *, by_factor: bool) -> Floats:
    """Each value moved along the slope that the series has had against the wind, hour for hour.

    Reserve prices and volumes move `by_factor`, so that none turns negative.
    """
    by_factor = by_factor and not (history < 0).any()
    values = np.log1p(history) if by_factor else history
    if not (slope := believed_slope(past_mw, without_spikes(values, 0.02))):
        return history
    moved = values + slope * or_zero(point_mw - past_mw)
    return np.asarray(np.expm1(np.maximum(moved, 0)) * (history > 0) if by_factor else moved)
