"""The `settlements` table: any strategy's awards priced on what really happened."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Ints, select
from windbid.errors import MissingDataError
from windbid.markets.model import DayRules
from windbid.problems import Problem, guarded
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settlement.regulation import period_means
from windbid.steps.actuals import Actuals
from windbid.steps.derived_tables import Ledgers
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.steps.scenarios import Sampler
from windbid.steps.settling_day import SettledGroup, SettlingDay, Terms, Winds
from windbid.trading.ledger import Ledger


def settle(
    ledgers: Ledgers,
    setpoints: pd.DataFrame,
    actuals: Actuals,
    sampler: Callable[[], Sampler],
    settings: Settings,
    days: Sequence[date],
    today: date,
    *,
    with_ranges: bool = True,
) -> DailyRows:
    """Revenue and its parts for every portfolio, strategy and period.

    A portfolio without outturn gets their means over fresh draws, which no strategy has seen.
    `with_ranges`, each day is settled again under stricter and more lenient rules.
    """
    regulated, by_reserve, sampler = DayGroups("setpoints", setpoints), DailyRows(), cache(sampler)
    result = DailyRows(beside={"reserve_settlements": by_reserve})
    for name, portfolio, rules in settings.traded_days(days):
        winds = Winds(actuals, sampler, name, portfolio, rules)
        day = SettlingDay(actuals, winds, regulated, settings, name, rules, with_ranges)
        groups: dict[Terms, dict[str, Ledger]] = {}
        for strategy in portfolio.strategies:
            with guarded(result.problems, name, rules.day, strategy):
                ledger = ledgers.cleared(name, strategy, rules)
                groups.setdefault(day.terms(strategy, ledger), {})[strategy] = ledger
        for terms, group in groups.items():
            settle_group = cache(partial(day.settle, terms, list(group.values())))
            for place, (strategy, ledger) in enumerate(group.items()):
                whose = name, rules.day, strategy
                with result.attempt(*whose) as rows, awaited(rules.day, today):
                    settled = settle_group()
                    _require_prices(ledger, settings.markets[portfolio.market].area)
                    mine = place * len(rules.periods) + settled.metered
                    rows.append(select(settled.columns, mine) | settled.labels)
                    causes = [*settled.gaps, *_unreplayed(settled, portfolio, mine)]
                    result.problems += (
                        Problem(name, None, rules.day, "fallback", each) for each in causes
                    )
                    with by_reserve.attempt(*whose) as reserve_rows:
                        reserve_rows += _reserve_rows(settled, rules, mine)
    return result


def _unreplayed(settled: SettledGroup, portfolio: Portfolio, periods: Ints) -> Iterator[str]:
    """Regulation that the wind holds in a period without set-points has no margin and no score."""
    commitments, setpoints = settled.commitments, settled.setpoints
    rules = commitments.rules
    for name, award in commitments.reserves.items():
        product = rules.products[name]
        if product.direction != "symmetric" or not (portfolio.regulation or product.paid_by_score):
            continue
        is_open = (commitments.symmetric_on_wind_mw > 0) & (award.mw > 0)
        if setpoints:
            is_open &= np.isnan(period_means(setpoints, setpoints["reserve_mw"], rules.periods))
        if is_open[periods].any():
            lacking = (
                "where the mast has a gap"
                if portfolio.regulation
                else "without a table `regulation`"
            )
            score = f", at a score of {product.assumed_score:g}" * product.paid_by_score
            yield f"{lacking}, {name} is settled with no margin for gusts{score}, which flatters it"


def _require_prices(ledger: Ledger, area: str) -> None:
    """A trade or an activation is never settled for nothing."""
    for name, product in ledger.rules.traded.items():
        entries = filter(None, (ledger.get("fill", name), ledger.get("activation", name)))
        if any((np.isnan(each.price) & (np.abs(each.mw) > 0)).any() for each in entries):
            raise MissingDataError(
                f"no {product.price_series} for {area} in {ledger.rules.currency} to price {name}; "
                "put a file that has it in the inbox"
            )


def _reserve_rows(
    settled: SettledGroup, rules: DayRules, periods: Ints
) -> Iterator[dict[str, Any]]:
    """For those of the periods in which each reserve was awarded."""
    for name, columns in settled.by_reserve.items():
        labels = {
            "product": name,
            "direction": rules.products[name].direction,
            "currency": rules.currency,
        }
        yield select(columns, periods[columns["awarded_mw"][periods] > 0]) | labels
