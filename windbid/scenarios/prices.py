"""Price scenarios: the latest days that are known at a gate, each one a scenario of the day to come."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats
from windbid.days import DAY, HOUR, Periods, wall_clock
from windbid.errors import MissingDataError
from windbid.forecasts.prices import published_price
from windbid.markets.model import DayRules
from windbid.markets.products import volume_series
from windbid.settlement.revenue import imbalance_prices
from windbid.timeline import Timeline

PAST_DAYS = 28
HALF_LIFE_DAYS = 3.0
OTHER_KIND_OF_DAY = 0.3
"""The weight of a weekday's prices for a weekend, and the reverse."""
SPREAD_TRUST = 0.3
"""A few spikes decide whether last month's surpluses or deficits cost more, so only this much counts."""


@dataclass(frozen=True, eq=False)
class PriceScenarios:
    """Arrays have a row for each scenario and a column for each period."""

    weight: Floats
    prices: dict[str, Floats]
    """By series. One that has been published for the day is the same in every row."""
    surplus_discount: Floats
    """How far below the day-ahead price a surplus is expected to be paid, by period."""
    deficit_premium: Floats


def price_scenarios(known: Callable[[str], Timeline], rules: DayRules) -> PriceScenarios:
    """`known` gives a series as it stood at the gate. A series without history is left out."""
    ago = np.arange(1, PAST_DAYS + 1)
    # The same time on the clock, so that blocks line up across a clock change.
    start = rules.periods.start - ago[:, None] * DAY
    start = start + (
        wall_clock(rules.periods.start)
        - ago[:, None] * DAY
        - wall_clock(start.ravel()).reshape(start.shape)
    ).clip(-HOUR, HOUR)
    past = Periods(start.ravel(), (start + rules.periods.end - rules.periods.start).ravel())
    weekend = (rules.day.weekday() - np.r_[0, ago]) % 7 >= 5
    weight = 0.5 ** (ago / HALF_LIFE_DAYS) * np.where(
        weekend[1:] == weekend[0], 1, OTHER_KIND_OF_DAY
    )
    wanted = [*map(rules.series, rules.products)]
    wanted += [
        f"{rules.series(n)}_marginal" for n, p in rules.reserves.items() if p.pricing == "as_bid"
    ]
    wanted += [
        volume_series(name) for name, each in rules.reserves.items() if each.max_share_of_market
    ]
    prices = {}
    for series in wanted:
        timeline = known(series)
        today = published_price(known, series, rules)
        if not np.isnan(today).any():
            prices[series] = np.broadcast_to(today, start.shape)
            continue
        history = timeline.mean_over(past).reshape(start.shape)
        supplied = known(f"{series}_forecast").mean_over(rules.periods)
        if not (np.isnan(history).all() and np.isnan(supplied).any()):
            usual = _weighted_mean(history, weight)
            # A supplied forecast sets the level, and the past days the spread around it.
            prices[series] = np.nan_to_num(history - usual) + np.where(
                np.isnan(supplied), usual, supplied
            )
    if (energy := rules.series(rules.energy)) not in prices:
        raise MissingDataError(f"no recent {energy} to forecast from; add last week's prices")
    discount, premium = _imbalance_spreads(known, past, prices[energy], rules)
    return PriceScenarios(weight / weight.sum(), prices, discount, premium)


def _weighted_mean(history: Floats, weight: Floats) -> Floats:
    """By period; a period that is never known takes the mean of the others."""
    seen = weight[:, None] * ~np.isnan(history)
    total, share = (seen * np.nan_to_num(history)).sum(axis=0), seen.sum(axis=0)
    return np.asarray(
        np.divide(
            total,
            share,
            out=np.full(len(total), total.sum() / max(share.sum(), 1e-12)),
            where=share > 0,
        )
    )


def _imbalance_spreads(
    known: Callable[[str], Timeline], past: Periods, day_ahead: Floats, rules: DayRules
) -> tuple[Floats, Floats]:
    """Under a single price both are the same, so that no imbalance is planned for its own sake."""
    ones = np.ones(len(rules.periods))
    if rules.imbalance == "mark_up":
        surplus, deficit = imbalance_prices(rules, level := day_ahead.mean(axis=0), lambda _: ones)
        return np.maximum(level - surplus, 0.01), np.maximum(deficit - level, 0.01)
    spot = known(rules.series(rules.energy)).mean_over(past)
    surplus, deficit = imbalance_prices(rules, spot, lambda series: known(series).mean_over(past))
    seen = ~np.isnan(spot + surplus + deficit)
    if rules.imbalance == "single_price" or not seen.any():
        return ones, ones
    discount, premium = (max(each[seen].mean(), 0.01) for each in (spot - surplus, deficit - spot))
    middle, lean = (discount + premium) / 2, SPREAD_TRUST * (discount - premium) / 2
    return (middle + lean) * ones, (middle - lean) * ones
