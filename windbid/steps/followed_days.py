"""`available_power` on the days on which a farm followed its own bids, and so held power back."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windbid.arrays import Columns, Floats
from windbid.days import Periods, day_of, instants
from windbid.errors import DayError
from windbid.markets.clearing import Award, total_mw
from windbid.markets.model import DayRules
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settlement.following import STANDSTILL_MW, available_behind_mw
from windbid.steps.awards import cleared_rows, position_of
from windbid.steps.bid_record import recorded_offers
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.late_results import LateResults
from windbid.steps.market_prices import PriceBook
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DayGroups
from windbid.steps.schedules import rebids_by_period
from windbid.timeline import Timeline, timelines


@dataclass(frozen=True, eq=False)
class Followed:
    """One portfolio's stored rows from `follows_from` on, of its chosen strategy."""

    bid_record: pd.DataFrame
    rebid_record: pd.DataFrame
    late_record: pd.DataFrame
    forecast_quantiles: pd.DataFrame
    prices: PriceBook
    real: RealResults


def with_held_back_power(
    rows: pd.DataFrame, name: str, followed: Followed, settings: Settings
) -> tuple[pd.DataFrame, list[Problem]]:
    """A portfolio's rows with the recorded bids' reserve added back, and the days where that is unknown."""
    portfolio, strategy = settings.portfolios[name], str(settings.chosen_strategy(name))
    record, rebids = (
        DayGroups("bid_record", followed.bid_record),
        DayGroups("rebid_record", followed.rebid_record),
    )
    late = DayGroups("late_record", followed.late_record)
    forecasts, rows, problems = (
        ForecastBook(followed.forecast_quantiles),
        rows.reset_index(drop=True),
        [],
    )
    power_mw, method = rows["power_mw"].to_numpy().copy(), rows["method"].to_numpy(object).copy()
    numbers = (market := settings.market_of(name)).day_numbers(instants(rows["start_utc"]))
    for number, at in rows.groupby(numbers).indices.items():
        if not portfolio.follows_on(day := day_of(int(str(number)))):
            continue
        rules = market.rules_on(day)
        try:
            if (bids := record.get(name, day, strategy)) is None:
                raise DayError(f"{strategy} has no bids on record")
            real = followed.real.of(name, strategy, rules)
            cleared = cleared_rows(
                recorded_offers(bids, rules), followed.prices, portfolio.market, rules, real
            )
            awards = {each["product"]: Award(each["awarded_mw"], each["price"]) for each in cleared}
            refused = cleared[0]["refused_all"] & (portfolio.can_curtail and rules.energy in awards)
            published = partial(followed.prices.published, portfolio.market, periods=rules.periods)
            results = LateResults(rules, refused, cleared[0]["price"], published, real)
            held = _held_mw(
                awards, results, late.get(name, day, strategy), rebids.get(name, day, strategy)
            )
        except DayError as error:
            cause = f"what the farm held back is unknown, so its meter stands for the wind: {error}"
            problems.append(Problem(name, None, day, "fallback", cause))
            method[at] = "held_back"
            continue
        try:
            sites = forecasts.at(name, portfolio.sites, rules, rules.first_gate)
            forecast_mw = np.sum(
                [site.quantile_mw[:, site.quantiles >= 0.01] for site in sites], axis=0
            )
        except DayError:
            forecast_mw = None
        power_mw[at], method[at] = _one_day(rows.iloc[at], held, forecast_mw, portfolio, rules)
    return rows.assign(power_mw=power_mw, method=method), problems


def _held_mw(
    awards: Mapping[str, Award], results: LateResults, late: Columns | None, rebids: Columns | None
) -> tuple[Floats, Floats, Floats]:
    """By period: the wind held back or turned down, the symmetric reserve, and any limit on output."""
    rules, (_, stopped) = results.rules, results.after(results.offers(late))
    activated_mw = sum(results.activation(late, name)[0] for name in rules.balancing)
    stored = {name: np.nan_to_num(mw) for name, mw in rebids_by_period(rebids, rules).items()}
    position = position_of(stopped, awards, rules)
    held_mw = np.maximum(position["reserve_up_mw"] - stored["storage_up_mw"], 0)
    symmetric_mw = np.minimum(total_mw(awards, rules, "symmetric"), held_mw)
    return (
        np.maximum(held_mw - symmetric_mw - activated_mw, 0),
        symmetric_mw,
        np.maximum(position["output_limit_mw"] - stored["storage_down_mw"] + activated_mw, 0),
    )


def _one_day(
    rows: pd.DataFrame,
    held: tuple[Floats, Floats, Floats],
    forecast_mw: Floats | None,
    portfolio: Portfolio,
    rules: DayRules,
) -> tuple[Floats, NDArray[np.object_]]:
    """The sites share what was held back as they share the output. A farm's own estimate goes first."""
    spans = Periods(instants(rows["start_utc"]), instants(rows["end_utc"]))
    period = rules.periods.index_of(spans.start)
    up_mw, symmetric_mw, limit_mw = held
    up_mw, symmetric_mw, stopped, floor_mw = (
        Timeline(rules.periods.start, rules.periods.end, mw, rules.periods.start).mean_over(spans)
        for mw in (up_mw, symmetric_mw, 1.0 * ~np.isnan(limit_mw), np.nan_to_num(limit_mw))
    )
    own_mw = rows["metered_mw"].fillna(rows["power_mw"]).to_numpy()
    meters = timelines(rows.assign(own_mw=own_mw), ["site"], "own_mw").values()
    all_mw = np.sum([meter.mean_over(spans) for meter in meters], axis=0)
    fitting_mw = None if forecast_mw is None else forecast_mw[period]
    # A reading that spans several periods tells the wind by those in which the farm ran.
    ran = stopped < 1 - 1e-9
    running_mw = np.divide(all_mw - floor_mw, 1 - stopped, out=all_mw.copy(), where=ran)
    behind_mw = available_behind_mw(
        np.maximum(running_mw, all_mw),
        up_mw,
        symmetric_mw,
        np.where(ran, np.nan, floor_mw),
        fitting_mw,
    )
    capacity_mw = (
        rows["site"].map({name: site.peak_mw for name, site in portfolio.sites.items()}).to_numpy()
    )
    share = np.divide(
        own_mw, all_mw, out=capacity_mw / portfolio.capacity_mw, where=all_mw > STANDSTILL_MW
    )
    added_back_mw = np.minimum(
        own_mw + share * np.nan_to_num(behind_mw - all_mw), capacity_mw
    ).round(6)
    is_held = (up_mw + symmetric_mw > 0) | (stopped > 0)
    estimate_mw = np.fmax(rows["estimate_mw"].to_numpy(), own_mw)
    has_estimate = rows["estimate_mw"].notna().to_numpy()
    return (
        np.where(is_held, np.where(has_estimate, estimate_mw, added_back_mw), rows["power_mw"]),
        np.where(
            is_held,
            np.where(has_estimate, "estimated", "held_back"),
            rows["method"].to_numpy(object),
        ),
    )
