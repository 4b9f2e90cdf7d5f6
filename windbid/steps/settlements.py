"""The `settlements` table: any strategy's awards priced on what really happened."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Columns, Mask, select
from windbid.errors import MissingDataError
from windbid.markets.activation import activated_mw
from windbid.markets.clearing import Award, RealAward
from windbid.markets.model import DayRules, require_periods
from windbid.problems import Problem
from windbid.scenarios.draws import Draws
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settlement.position import Operation, Settled, settle_position
from windbid.settlement.revenue import Outturn
from windbid.steps.actuals import Actuals
from windbid.steps.awards import awarded
from windbid.steps.late_bids import by_period
from windbid.steps.real_results import RealResults, really_traded_mw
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
    operation: Operation,
    rows: Columns,
    real: Mapping[str, RealAward],
    actuals: Actuals,
    name: str,
    rules: DayRules,
) -> tuple[Operation, list[str]]:
    """The operation with what was traded and activated, and what the user should know of that.

    Operators say nothing of bids that they do not call, so a product's real activations are all of them.
    """
    trades, activations, causes = [], [], []
    for auction in rules.intraday:
        trade_mw = really_traded_mw(by_period(rows, auction, "trade_mw", rules), real.get(auction))
        price = actuals.published(name, rules.intraday[auction].price_series, rules)
        if auction in real:
            price = np.where(np.isnan(real[auction].price), price, real[auction].price)
        trades.append((trade_mw * ~np.isnan(price), np.nan_to_num(price)))
        if (np.isnan(price) & (trade_mw != 0)).any():
            causes.append(f"{auction} has no price in some periods, in which it trades nothing")
    for label, regulating in actuals.regulating(name, rules).items():
        product, price = rules.balancing[label], regulating.price
        if label in real:
            taken_mw, published = (
                np.nan_to_num(real[label].mw),
                actuals.published(name, product.prices, rules),
            )
            price = np.where(np.isnan(real[label].price), published, real[label].price)
            if (np.isnan(price) & (taken_mw > 0)).any():
                raise MissingDataError(
                    f"no {product.prices} for an activation; put a file that has it in the inbox"
                )
        else:
            bid_mw = np.abs(np.nan_to_num(by_period(rows, label, "trade_mw", rules)))
            taken_mw = activated_mw(
                bid_mw, by_period(rows, label, "price", rules), product, regulating
            )
            if (np.isinf(regulating.depth_mw) & (taken_mw > 0)).any():
                causes.append(
                    f"{product.volumes} is unknown, so the market's size did not limit {label}"
                )
        activations.append((product.sign * taken_mw, np.nan_to_num(price)))
    return replace(operation, auction_trades=trades, activations=activations), causes


def settle(
    schedules: pd.DataFrame,
    awards: pd.DataFrame,
    late_bids: pd.DataFrame,
    setpoints: pd.DataFrame,
    real: RealResults,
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
                award = awarded(won.require(name, rules.day, strategy), rules)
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
                    results = real.of(name, strategy, rules)
                    operation, causes = _with_late_bids(
                        operation, late_rows, results, actuals, name, rules
                    )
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
