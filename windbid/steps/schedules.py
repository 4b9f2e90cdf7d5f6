"""The `schedules` table: what the plant must do to honour its awards."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windbid.arrays import Columns, Floats
from windbid.errors import DayError
from windbid.forecasts.hour_ahead import last_forecast_gate
from windbid.forecasts.power_outlook import PowerOutlook, site_quantiles, summed_mw
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules
from windbid.markets.offers import block_mean
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.awards import awarded, position_of
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.late_results import late_results
from windbid.steps.market_prices import PriceBook
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows, DayGroups
from windbid.steps.wind_forecasts import WindBook
from windbid.storage import Storage
from windbid.strategies.storage_plan import StorageDay, rebid_hour_ahead

LEVELS = 0.01, 0.05, 0.1, 0.5
REBID_COLUMNS = ("intraday_mw", "storage_mw", "storage_up_mw", "storage_down_mw", "stored_mwh")


def schedule_awards(
    awards: pd.DataFrame,
    late_bids: pd.DataFrame,
    real: RealResults,
    prices: PriceBook,
    day_ahead: ForecastBook,
    hour_ahead_forecasts: pd.DataFrame,
    closed: pd.DataFrame,
    wind: WindBook,
    settings: Settings,
    days: Sequence[date],
) -> DailyRows:
    """Energy, the room to keep, any limit on output, yaw angles and hour-ahead decisions, by period.

    The forecasts need hold only the quantiles in `LEVELS`. The hour-ahead decisions in `closed` stand.
    """
    won, decided = DayGroups("awards", awards), DayGroups("rebid_record", closed)
    hour_ahead, result = DayGroups("hour_ahead_forecasts", hour_ahead_forecasts), DailyRows()
    late = DayGroups("late_bids", late_bids)
    for name, portfolio, rules in settings.traded_days(days):
        for label in portfolio.strategies:
            with result.attempt(name, rules.day, label) as rows:
                mine, strategy = won.require(name, rules.day, label), settings.strategy(label)
                award = awarded(mine, rules)
                results = late_results(mine, portfolio, rules, prices, real.of(name, label, rules))
                traded_mw, stopped = results.after(results.offers(late.get(name, rules.day, label)))
                columns = position_of(stopped, award, rules) | {"auction_mw": traded_mw}
                columns |= rebids_by_period(decided.get(name, rules.day, label), rules)
                plant = strategy.rebids(portfolio.storage)
                if plant and np.isnan(columns["intraday_mw"]).any():
                    older = day_ahead.at(name, portfolio.sites, rules, last_forecast_gate(rules))
                    latest = hour_ahead.require(name, rules.day)
                    newer = [site_quantiles(latest, site, rules) for site in portfolio.sites]
                    risk = strategy.late_risk if strategy.guards_reserve else 0.5
                    columns |= _rebid(award, older, newer, risk, columns, *plant, portfolio, rules)
                times = {"start_utc": rules.periods.start, "end_utc": rules.periods.end}
                yaw_deg = _yaw_deg(wind, name, portfolio, rules) if strategy.steers else None
                rows.append({**times, **columns, "yaw_deg": yaw_deg})
    return result


def rebids_by_period(recorded: Columns | None, rules: DayRules) -> dict[str, Floats]:
    """The recorded hour-ahead decisions, and NaN in the periods that have none."""
    columns = {name: np.full(len(rules.periods), np.nan) for name in REBID_COLUMNS}
    if recorded is not None:
        for name, values in columns.items():
            values[rules.periods.index_of(recorded["start_utc"])] = recorded[name]
    return columns


def _rebid(
    award: Mapping[str, Award],
    older: Sequence[PowerOutlook],
    newer: Sequence[PowerOutlook],
    risk: float,
    so_far: dict[str, Floats],
    storage: Storage,
    wind_gives_reserve: bool,
    portfolio: Portfolio,
    rules: DayRules,
) -> dict[str, Floats]:
    """The cleared day-ahead price stands for the intraday price, which is not known yet.

    Storage holds what reserve it can of that which the wind misses with more than this `risk`.
    """
    nothing = Award(np.zeros(len(rules.periods)), np.zeros(len(rules.periods)))
    awards = {name: award.get(name, nothing) for name in rules.products}
    prices = {name: each.price for name, each in awards.items()}
    day = StorageDay(
        rules,
        portfolio.capacity_mw,
        storage,
        wind_gives_reserve,
        prices,
        prices[rules.energy],
        portfolio.contract_on(rules.day).net_cost(prices[rules.energy]),
    )
    by_block = {name: block_mean(each.mw, rules, name) for name, each in awards.items()}
    decided_mw = {
        "charge": np.maximum(-so_far["storage_mw"], 0),
        "discharge": np.maximum(so_far["storage_mw"], 0),
        "storage_up": so_far["storage_up_mw"],
        "storage_down": so_far["storage_down_mw"],
    }
    limit_mw, is_open = so_far["output_limit_mw"], np.isnan(so_far["intraday_mw"])
    older_mw, newer_mw = summed_mw(older, 0.5), summed_mw(newer, 0.5)
    secure_mw = summed_mw(older, risk), summed_mw(newer, risk)
    rebid = partial(rebid_hour_ahead, day, by_block, older_mw, newer_mw, secure_mw=secure_mw)
    try:
        plan, _ = rebid(decided_mw=decided_mw)
    except DayError:
        if is_open.all():
            raise
        # The storage's settings have changed so that it could not have done what was decided.
        plan, _ = rebid()
    storage_mw = plan["discharge"] - plan["charge"]
    # Wind beyond the secure power is still held back for upward reserve that nothing else covers.
    held_mw = np.minimum(plan["short_up"], newer_mw - secure_mw[1])
    correction_mw = plan["sold"] - plan["bought"] - held_mw
    # Curtailed wind is not there to be sold, and the auctions have made part of the correction.
    intraday_mw = np.where(np.isnan(limit_mw), correction_mw - so_far["auction_mw"], storage_mw)
    values = intraday_mw, storage_mw, plan["storage_up"], plan["storage_down"], plan["stored"]
    return {
        name: np.where(is_open, new, so_far[name])
        for name, new in zip(REBID_COLUMNS, values, strict=True)
    }


def _yaw_deg(
    wind: WindBook, name: str, portfolio: Portfolio, rules: DayRules
) -> NDArray[np.object_] | None:
    """For each period, the angles at the forecast wind: site after site, in their layouts' order.

    A site without weather was bid unsteered, and has 0 throughout.
    """
    by_site = []
    for site in (wind.of(name, each) for each in portfolio.sites):
        if outlook := site.outlook_if_known(rules, rules.last_gate):
            by_site.append(outlook.model.yaw_deg(outlook.mean))
        elif site.model_on:
            by_site.append(np.zeros((len(rules.periods), len(site.model_on(rules.day).whole))))
    return np.fromiter(np.hstack(by_site).round(2), object, len(rules.periods)) if by_site else None
