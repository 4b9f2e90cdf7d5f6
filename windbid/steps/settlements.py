"""The `settlements` table: any strategy's awards priced on what really happened."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from windbid.arrays import Columns
from windbid.markets.model import DayRules, require_periods
from windbid.scenarios.draws import Draws
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settlement.position import Operation, settle_position
from windbid.settlement.revenue import Outturn
from windbid.steps.actuals import Actuals
from windbid.steps.awards import awarded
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
    price = actuals.price(name, rules.intraday_series, rules)
    return Operation(
        np.maximum(limit_mw - held[1], 0),
        schedule["intraday_mw"],
        price,
        schedule["storage_mw"],
        held,
        cost,
    )


def settle(
    schedules: pd.DataFrame,
    awards: pd.DataFrame,
    setpoints: pd.DataFrame,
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
    regulated = DayGroups("setpoints", setpoints)
    result, sampler = DailyRows(), cache(sampler)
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
                rows.append(
                    {
                        "start_utc": rules.periods.start,
                        "end_utc": rules.periods.end,
                        **settle_position(
                            schedule["energy_mw"],
                            award,
                            outturn,
                            rules,
                            regulated.get(name, rules.day, strategy),
                            _operation(schedule, actuals, name, portfolio, rules),
                        ),
                        "currency": rules.currency,
                        "basis": "expected" if draws else "outturn",
                    }
                )
    return result
