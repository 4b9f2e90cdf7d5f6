"""The `late_bids` table: what is bid once the awards are known, each row with its own gate."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, partial

import numpy as np
import pandas as pd

from windbid.arrays import Columns, Mask
from windbid.days import day_at
from windbid.forecasts.hour_ahead import last_forecast_gate
from windbid.forecasts.power_outlook import PowerOutlook, site_quantiles
from windbid.markets.model import DayRules
from windbid.markets.overrides import OVERRULED
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.actuals import Actuals
from windbid.steps.awards import awarded
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.late_balancing import DIRECTIONS, balancing_offers
from windbid.steps.late_gates import LateDay
from windbid.steps.late_results import late_results
from windbid.steps.late_rows import offer_rows
from windbid.steps.market_prices import PriceBook
from windbid.steps.outlooks import Outlooks
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.strategies.base import HindsightStrategy
from windbid.strategies.optimiser.balancing import PAST_DAYS
from windbid.strategies.outlook import Outlook


def make_late_bids(
    awards: pd.DataFrame,
    bid_record: pd.DataFrame,
    late_record: pd.DataFrame,
    real: RealResults,
    forecasts: Callable[[], ForecastBook],
    outlooks: Callable[[], Outlooks],
    hour_ahead_forecasts: pd.DataFrame,
    prices: PriceBook,
    actuals: Actuals,
    settings: Settings,
    days: Sequence[date],
    now: int,
) -> DailyRows:
    """`trade_mw` is above zero for a sale or an upward bid, and below for a purchase or a downward bid."""
    won, sent = DayGroups("awards", awards), DayGroups("bid_record", bid_record)
    recorded = DayGroups("late_record", late_record)
    hour_ahead = DayGroups("hour_ahead_forecasts", hour_ahead_forecasts)
    forecasts, outlooks, result = cache(forecasts), cache(outlooks), DailyRows()

    def forecasts_at(name: str, rules: DayRules, gate: int) -> list[PowerOutlook]:
        return forecasts().at(name, settings.portfolios[name].sites, rules, gate)

    def outlook_at(name: str, rules: DayRules, gate: int) -> Outlook:
        return outlooks().at(name, settings.portfolios[name], rules, gate)

    def wind_for(name: str, label: str, day: LateDay) -> Sequence[PowerOutlook]:
        """What a strategy's balancing bids can count on."""
        rules = day.rules
        if isinstance(day.strategy, HindsightStrategy):
            known_mw = actuals.outturn(name, rules).available_mw
            return [PowerOutlook(known_mw, np.arange(2.0), np.c_[known_mw, known_mw])]
        if not (day.strategy.trades_late and rules.balancing):
            return []
        if newer := hour_ahead.get(name, rules.day):
            return [site_quantiles(newer, site, rules) for site in day.portfolio.sites]
        if settings.looks_an_hour_ahead(name):
            day.flags.append("bids balancing energy without an hour-ahead forecast")
        return day.forecasts_at(last_forecast_gate(rules))

    for name, portfolio, rules in settings.traded_days(days):
        if not (rules.intraday or rules.balancing):
            continue
        priced, voluntary = _with_prices(portfolio, rules, prices)
        unpriced = prices.unpriced(portfolio.market, rules)
        known_at = partial(prices.known, portfolio.market, rules, days=PAST_DAYS + 1)
        for label in portfolio.strategies:
            with result.attempt(name, rules.day, label) as rows, awaited(rules.day, day_at(now)):
                mine, strategy = won.require(name, rules.day, label), settings.strategy(label)
                award, real_at = awarded(mine, rules), partial(real.of, name, label, rules)
                day = LateDay(
                    strategy,
                    portfolio,
                    rules.without([n for n in unpriced if n not in award]),
                    award,
                    late_results(mine, portfolio, rules, prices, real_at()),
                    real_at,
                    partial(forecasts_at, name, rules),
                    partial(outlook_at, name, rules),
                    _overruled(sent.get(name, rules.day, label), rules),
                    recorded.get(name, rules.day, label),
                    now,
                )
                corrects = strategy.trades_late and not isinstance(strategy, HindsightStrategy)
                offers = day.auction_offers(priced if corrects else ())
                offers |= balancing_offers(
                    day, offers, wind_for(name, label, day), voluntary, known_at
                )
                for product, offer in offers.items():
                    rows += offer_rows(offer, product, rules)
                result.problems += [
                    Problem(name, label, rules.day, "fallback", f"{label} {each}")
                    for each in day.flags
                ]
    return result


def _with_prices(
    portfolio: Portfolio, rules: DayRules, prices: PriceBook
) -> tuple[list[str], list[str]]:
    """Of the intraday auctions, and of the balancing products that it may bid in without an award."""
    is_lacking = partial(prices.is_lacking, portfolio.market, rules=rules)
    takers = filter(None, map(rules.voluntary, DIRECTIONS if portfolio.can_curtail else ()))
    return (
        [name for name, each in rules.intraday.items() if not is_lacking(each.price_series)],
        [name for name in takers if not is_lacking(rules.balancing[name].prices)],
    )


def _overruled(bids: Columns | None, rules: DayRules) -> Mask:
    """By period, whether a trader made the energy bid."""
    if bids is None:
        return np.zeros(len(rules.periods), bool)
    is_traders = np.strings.startswith(bids["binding_limit"].astype(str), OVERRULED)
    start = bids["start_utc"][is_traders & (bids["product"] == rules.energy)]
    return np.isin(rules.blocks(rules.energy).start, start)[rules.block_of(rules.energy)]
