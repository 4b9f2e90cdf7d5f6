"""The `schedules` table: what the plant must do to honour its awards."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windbid.arrays import Columns, Floats
from windbid.errors import DayError
from windbid.forecasts.power_outlook import site_quantiles
from windbid.markets.model import DayRules
from windbid.markets.offers import block_mean
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.awards import awarded
from windbid.steps.rows import DailyRows, DayGroups
from windbid.steps.wind_forecasts import WindBook
from windbid.storage import Storage
from windbid.strategies.storage_plan import StorageDay, rebid_hour_ahead

REBID_COLUMNS = ("intraday_mw", "storage_mw", "storage_up_mw", "storage_down_mw", "stored_mwh")


def schedule_awards(
    awards: pd.DataFrame,
    forecasts: tuple[pd.DataFrame, pd.DataFrame],
    closed: pd.DataFrame,
    wind: WindBook,
    settings: Settings,
    days: Sequence[date],
) -> DailyRows:
    """Energy, the room to keep, any limit on output, yaw angles and hour-ahead decisions, by period.

    `forecasts` are the medians of `forecast_quantiles` and `hour_ahead_forecasts`. The hour-ahead
    decisions in `closed` stand as they were made.
    """
    won, decided, result = (
        DayGroups("awards", awards),
        DayGroups("rebid_record", closed),
        DailyRows(),
    )
    medians = [
        DayGroups(*each)
        for each in zip(("forecast_quantiles", "hour_ahead_forecasts"), forecasts, strict=True)
    ]
    for name, portfolio, rules in settings.traded_days(days):
        for label in portfolio.strategies:
            with result.attempt(name, rules.day, label) as rows:
                mine, strategy = won.require(name, rules.day, label), settings.strategy(label)
                award = awarded(mine, rules)
                recorded = _by_period(decided.get(name, rules.day, label), rules)
                columns, plant = (
                    _position(mine, award, rules) | recorded,
                    strategy.rebids(portfolio.storage),
                )
                if plant and np.isnan(recorded["intraday_mw"]).any():
                    older_mw, newer_mw = (
                        _median_mw(each, name, portfolio, rules) for each in medians
                    )
                    columns |= _rebid(award, older_mw, newer_mw, columns, *plant, portfolio, rules)
                yaw_deg = _yaw_deg(wind, name, portfolio, rules) if strategy.steers else None
                rows.append(
                    {
                        "start_utc": rules.periods.start,
                        "end_utc": rules.periods.end,
                        **columns,
                        "yaw_deg": yaw_deg,
                    }
                )
    return result


def _position(
    awards: Columns, award: dict[str, tuple[Floats, Floats]], rules: DayRules
) -> dict[str, Floats]:
    """Where the market refused all energy at its price, output is held to the downward reserve."""

    def total_mw(*directions: str) -> Floats:
        parts = (
            mw for name, (mw, _) in award.items() if rules.products[name].direction in directions
        )
        return np.round(sum(parts, np.zeros(len(rules.periods))), 6)

    energy = awards["product"] == rules.energy
    refused = awards["refused_all"][energy]
    limit_mw = np.where(refused, total_mw("down", "symmetric"), np.nan)
    return {
        "energy_mw": total_mw("energy"),
        "reserve_up_mw": total_mw("up", "symmetric"),
        "reserve_down_mw": total_mw("down", "symmetric"),
        "output_limit_mw": limit_mw,
    }


def _median_mw(medians: DayGroups, name: str, portfolio: Portfolio, rules: DayRules) -> Floats:
    """The sum of the sites' medians."""
    rows = medians.require(name, rules.day)
    sites_mw = [site_quantiles(rows, site, rules).quantile_mw[:, 0] for site in portfolio.sites]
    return np.asarray(np.sum(sites_mw, axis=0))


def _by_period(recorded: Columns | None, rules: DayRules) -> dict[str, Floats]:
    """The recorded hour-ahead decisions, and NaN in the periods that have none."""
    columns = {name: np.full(len(rules.periods), np.nan) for name in REBID_COLUMNS}
    if recorded is not None:
        for name, values in columns.items():
            values[rules.periods.index_of(recorded["start_utc"])] = recorded[name]
    return columns


def _rebid(
    award: dict[str, tuple[Floats, Floats]],
    older_mw: Floats,
    newer_mw: Floats,
    so_far: dict[str, Floats],
    storage: Storage,
    wind_gives_reserve: bool,
    portfolio: Portfolio,
    rules: DayRules,
) -> dict[str, Floats]:
    """The cleared day-ahead price stands for the intraday price, which is not known yet."""
    nothing = np.zeros(len(rules.periods))
    committed, prices = (
        {name: award.get(name, (nothing, nothing))[n] for name in rules.products} for n in (0, 1)
    )
    day = StorageDay(
        rules,
        portfolio.capacity_mw,
        storage,
        wind_gives_reserve,
        prices,
        prices[rules.energy],
        portfolio.cost_per_mwh,
    )
    by_block = {name: block_mean(mw, rules, name) for name, mw in committed.items()}
    decided_mw = {
        "charge": np.maximum(-so_far["storage_mw"], 0),
        "discharge": np.maximum(so_far["storage_mw"], 0),
        "storage_up": so_far["storage_up_mw"],
        "storage_down": so_far["storage_down_mw"],
    }
    limit_mw, is_open = so_far["output_limit_mw"], np.isnan(so_far["intraday_mw"])
    try:
        plan, _ = rebid_hour_ahead(day, by_block, older_mw, newer_mw, decided_mw=decided_mw)
    except DayError:
        if is_open.all():
            raise
        # The storage's settings have changed so that it could not have done what was decided.
        plan, _ = rebid_hour_ahead(day, by_block, older_mw, newer_mw)
    storage_mw = plan["discharge"] - plan["charge"]
    # Curtailed wind is not there to be sold.
    intraday_mw = np.where(np.isnan(limit_mw), plan["sold"] - plan["bought"], storage_mw)
    values = intraday_mw, storage_mw, plan["storage_up"], plan["storage_down"], plan["stored"]
    return {
        name: np.where(is_open, new, so_far[name])
        for name, new in zip(REBID_COLUMNS, values, strict=True)
    }


def _yaw_deg(
    wind: WindBook, name: str, portfolio: Portfolio, rules: DayRules
) -> NDArray[np.object_] | None:
    """For each period, the angles at the forecast wind: site after site, in their layouts' order."""
    outlooks = [
        wind.of(name, each).outlook(rules, rules.first_gate)
        for each, site in portfolio.sites.items()
        if site.wakes
    ]
    if not outlooks:
        return None
    angles = np.hstack([outlook.model.yaw_deg(outlook.mean) for outlook in outlooks]).round(2)
    return np.fromiter(angles, object, len(angles))
