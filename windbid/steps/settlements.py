"""The `settlements` table: any strategy's awards priced on what really happened."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Columns, Mask, select
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules, require_periods
from windbid.problems import Problem
from windbid.scenarios.draws import Draws
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settlement.position import Operation, Settled, settle_position
from windbid.settlement.revenue import Outturn
from windbid.steps.actuals import Actuals
from windbid.steps.awards import awarded
from windbid.steps.late_results import LateResults, late_results
from windbid.steps.market_prices import PriceBook
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.steps.scenarios import Sampler
from windbid.storage import NO_STORAGE

SETTLING_DRAWS = 4000


def _operation(
    schedule: Columns, actuals: Actuals, name: str, portfolio: Portfolio, rules: DayRules
) -> Operation:
    limit_mw = np.nan_to_num(schedule["output_limit_mw"], nan=np.inf)
    if np.isnan(schedule["intraday_mw"]).all():
        return Operation(limit_mw)
    storage, held = (
        portfolio.storage or NO_STORAGE,
        (schedule["storage_up_mw"], schedule["storage_down_mw"]),
    )
    cost = storage.cost_per_mwh * np.maximum(
        schedule["storage_mw"], 0
    ) + storage.reserve_cost * sum(held)
    has_buyer = portfolio.contract_on(rules.day).has_buyer
    price = actuals.price(
        name, rules.series(rules.energy) if has_buyer else rules.intraday_series, rules
    )
    return Operation(
        np.maximum(limit_mw - held[1], 0),
        schedule["intraday_mw"],
        price,
        schedule["storage_mw"],
        held,
        cost,
    )


def _with_late_bids(
    operation: Operation, rows: Columns, results: LateResults
) -> tuple[Operation, list[str]]:
    """The operation with what was traded and activated, and what the user should know of that."""
    trades, activations, causes = [], [], []
    for auction, trade in results.trades(results.offers(rows)).items():
        is_gap = np.isnan(trade.price)
        trades.append((trade.mw * ~is_gap, np.nan_to_num(trade.price)))
        if (is_gap & (trade.mw != 0)).any():
            causes.append(f"{auction} has no price in some periods, in which it trades nothing")
        if trade.is_cut.any():
            causes.append(
                f"{auction} cleared at a price that only a thin auction has, which most_gain cuts"
            )
    for name, product in results.rules.balancing.items():
        activated_mw, price, is_unlimited = results.activation(rows, name)
        activations.append((activated_mw, price))
        if is_unlimited:
            causes.append(
                f"{product.volumes} is unknown, so the market's size did not limit {name}"
            )
    return replace(operation, auction_trades=trades, activations=activations), causes


def settle(
    schedules: pd.DataFrame,
    awards: pd.DataFrame,
    late_bids: pd.DataFrame,
    setpoints: pd.DataFrame,
    real: RealResults,
    prices: PriceBook,
    actuals: Actuals,
    sampler: Callable[[], Sampler],
    settings: Settings,
    days: Sequence[date],
    today: date,
) -> DailyRows:
    """Revenue and its parts for every portfolio, strategy and period.

    A portfolio without outturn gets their means over fresh draws, which no strategy has seen.
    """
    planned, won = DayGroups("schedules", schedules), DayGroups("awards", awards)
    regulated, late = DayGroups("setpoints", setpoints), DayGroups("late_bids", late_bids)
    by_reserve, sampler = DailyRows(), cache(sampler)
    result = DailyRows(beside={"reserve_settlements": by_reserve})
    for name, portfolio, rules in settings.traded_days(days):
        outturn: Outturn | None = None
        draws: Draws | None = None
        for strategy in portfolio.strategies:
            with result.attempt(name, rules.day, strategy) as rows, awaited(rules.day, today):
                schedule = planned.require(name, rules.day, strategy)
                require_periods(schedule["start_utc"], rules, "schedules")
                award = awarded(mine := won.require(name, rules.day, strategy), rules)
                if portfolio.settle_on == "draws":
                    draws = draws or sampler().draw(
                        name, rules, rules.last_gate, "settlement", SETTLING_DRAWS
                    )
                    power_mw = draws.power_mw[
                        "steered_mw" if settings.strategy(strategy).steers else "waked_mw"
                    ]
                    outturn = replace(
                        actuals.priced(name, rules, power_mw), activation=draws.activation
                    )
                outturn = outturn or actuals.outturn(name, rules)
                operation, basis = _operation(schedule, actuals, name, portfolio, rules), "outturn"
                if late_rows := late.get(name, rules.day, strategy):
                    stated = real.of(name, strategy, rules)
                    results = late_results(mine, portfolio, rules, prices, stated)
                    operation, causes = _with_late_bids(operation, late_rows, results)
                    result.problems += [
                        Problem(name, None, rules.day, "fallback", cause) for cause in causes
                    ]
                if draws:
                    basis = "expected"
                elif portfolio.follows_on(rules.day) and strategy == settings.chosen_strategy(name):
                    operation, basis = (
                        replace(operation, metered_mw=actuals.metered_mw(name, rules)),
                        "metered",
                    )
                regulation = regulated.get(name, rules.day, strategy)
                settled = settle_position(
                    schedule["energy_mw"], award, outturn, rules, regulation, operation
                )
                times = {"start_utc": rules.periods.start, "end_utc": rules.periods.end}
                metered = outturn.hours > 0
                rows.append(
                    select(times | settled.totals, metered)
                    | {"currency": rules.currency, "basis": basis}
                )
                if not metered.all():
                    cause = (
                        f"{(~metered).sum()} period(s) have no meter reading, and are not settled"
                    )
                    result.problems.append(Problem(name, None, rules.day, "fallback", cause))
                with by_reserve.attempt(name, rules.day, strategy) as reserve_rows:
                    reserve_rows += _reserve_rows(settled, award, rules, metered)
    return result


def _reserve_rows(
    settled: Settled, award: Mapping[str, Award], rules: DayRules, metered: Mask
) -> Iterator[dict[str, Any]]:
    """For the periods in which each reserve was awarded."""
    for name, parts in settled.by_reserve.items():
        columns = parts | {
            "start_utc": rules.periods.start,
            "end_utc": rules.periods.end,
            "awarded_mw": award[name].mw,
            "market_volume_mw": np.broadcast_to(award[name].volume_mw, len(rules.periods)),
        }
        labels = {
            "product": name,
            "direction": rules.products[name].direction,
            "currency": rules.currency,
        }
        yield select(columns, metered & (award[name].mw > 0)) | labels
