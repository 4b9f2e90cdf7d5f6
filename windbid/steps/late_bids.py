"""The `late_bids` table: what is bid once the awards are known, each row with its own gate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Columns, Floats, Instants, Mask
from windbid.days import MINUTE, day_at, instant_of
from windbid.forecasts.hour_ahead import last_forecast_gate
from windbid.forecasts.power_outlook import site_quantiles, summed_mw
from windbid.markets.clearing import Award, RealAward, total_mw
from windbid.markets.model import DayRules
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.actuals import Actuals
from windbid.steps.awards import awarded, curtailed, position_of
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.market_prices import PriceBook
from windbid.steps.real_results import RealResults, really_traded_mw
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.strategies.base import HindsightStrategy
from windbid.strategies.late_bids import MARGIN, balancing_bids, correction_mw


def by_period(rows: Columns | None, product: str, column: str, rules: DayRules) -> Floats:
    """One product's stored values, and NaN in the periods that have no row."""
    values = np.full(len(rules.periods), np.nan)
    if rows is not None:
        mine = rows["product"] == product
        values[rules.periods.index_of(rows["start_utc"][mine])] = rows[column][mine]
    return values


@dataclass(frozen=True, eq=False)
class _Day:
    """One strategy's day."""

    name: str
    portfolio: Portfolio
    rules: DayRules
    award: Mapping[str, Award]
    refused: Mask
    forecasts: ForecastBook
    closed: Columns | None
    """Its rows of the record, if the day was bid live."""
    now: int

    def output_mw(self, available_mw: Floats) -> Floats:
        position = position_of(self.refused, self.award, self.rules)
        return np.asarray(
            np.fmin(
                np.maximum(available_mw - position["reserve_up_mw"], 0), position["output_limit_mw"]
            )
        )

    def expected_mw(self, gate: int, level: float) -> Floats:
        sites = self.forecasts.at(self.name, self.portfolio.sites, self.rules, gate)
        return self.output_mw(summed_mw(sites, level))

    def secure_mw(self, hour_ahead: Columns | None, risk: float) -> Floats:
        """The wind that a balancing bid can count on at its gate."""
        names, rules = self.portfolio.sites, self.rules
        if hour_ahead is None:
            sites = self.forecasts.at(self.name, names, rules, last_forecast_gate(rules))
        else:
            sites = [site_quantiles(hour_ahead, site, rules) for site in names]
        return summed_mw(sites, risk)

    def spare_mw(self, secure_mw: Floats, traded_mw: Floats | float) -> dict[str, Floats]:
        """What no reserve has claimed: output that was sold can go down, and curtailed wind up."""
        position, output_mw = (
            position_of(self.refused, self.award, self.rules),
            self.output_mw(secure_mw),
        )
        return {
            "up": secure_mw - output_mw - position["reserve_up_mw"],
            "down": np.minimum(output_mw, position["energy_mw"] + traded_mw)
            - position["reserve_down_mw"],
        }

    def ceiling_mw(self, gate: int) -> Floats:
        sites = self.forecasts.at(self.name, self.portfolio.sites, self.rules, gate)
        capacity_mw = np.full(len(self.rules.periods), self.portfolio.capacity_mw)
        return np.asarray(np.minimum(sum(site.ceiling_mw for site in sites), capacity_mw))

    def rows(
        self, product: str, quantity_mw: Floats, price: Floats, gate: Instants | int
    ) -> dict[str, Any]:
        """Live, what went to a gate that has closed stands, even if that was nothing."""
        periods, gates = self.rules.periods, np.broadcast_to(gate, len(price)).astype(np.int64)
        stands = (self.closed is not None) & (gates <= self.now)
        return {
            "start_utc": periods.start,
            "end_utc": periods.end,
            "trade_mw": np.where(
                stands,
                np.nan_to_num(by_period(self.closed, product, "trade_mw", self.rules)),
                quantity_mw,
            ),
            "price": np.where(stands, by_period(self.closed, product, "price", self.rules), price),
            "gate_utc": gates,
        }


def make_late_bids(
    awards: pd.DataFrame,
    record: pd.DataFrame,
    real: RealResults,
    forecasts: Callable[[], ForecastBook],
    hour_ahead_forecasts: pd.DataFrame,
    prices: PriceBook,
    actuals: Actuals,
    settings: Settings,
    days: Sequence[date],
    now: int,
) -> DailyRows:
    """`trade_mw` is above zero for a sale or an upward bid, and below for a purchase or a downward bid."""
    won, recorded = DayGroups("awards", awards), DayGroups("late_record", record)
    hour_ahead, forecasts = (
        DayGroups("hour_ahead_forecasts", hour_ahead_forecasts),
        cache(forecasts),
    )
    result = DailyRows()
    for name, portfolio, rules in settings.traded_days(days):
        is_lacking = partial(prices.is_lacking, portfolio.market, rules=rules)
        for label in portfolio.strategies if rules.intraday or rules.balancing else ():
            with result.attempt(name, rules.day, label) as rows, awaited(rules.day, day_at(now)):
                mine, strategy = won.require(name, rules.day, label), settings.strategy(label)
                refused, closed = (
                    curtailed(mine, portfolio, rules),
                    recorded.get(name, rules.day, label),
                )
                day = _Day(
                    name, portfolio, rules, awarded(mine, rules), refused, forecasts(), closed, now
                )
                parts, margin = {}, MARGIN
                secure_mw: Floats = np.zeros(len(rules.periods))
                if isinstance(strategy, HindsightStrategy):
                    secure_mw, margin = actuals.outturn(name, rules).available_mw, 0
                elif strategy.trades_late:
                    priced = [
                        n for n, each in rules.intraday.items() if not is_lacking(each.price_series)
                    ]
                    results_at = partial(real.of, name, label, rules)
                    parts = _corrections(day, priced, results_at)
                    newer = hour_ahead.get(name, rules.day)
                    secure_mw = day.secure_mw(newer, strategy.late_risk)
                    if newer is None and settings.looks_an_hour_ahead(name):
                        cause = f"{label} bids balancing energy without an hour-ahead forecast"
                        result.problems.append(Problem(name, label, rules.day, "fallback", cause))
                spare_mw = day.spare_mw(secure_mw, _traded_mw(parts, real.of(name, label, rules)))
                parts |= _balancing(day, _biddable(day, spare_mw, is_lacking), margin)
                rows += [
                    each | {"product": n, "currency": rules.currency} for n, each in parts.items()
                ]
    return result


def _traded_mw(
    auctions: Mapping[str, Mapping[str, Any]], real: Mapping[str, RealAward]
) -> Floats | float:
    return sum(
        really_traded_mw(rows["trade_mw"], real.get(name)) for name, rows in auctions.items()
    )


def _corrections(
    day: _Day, auctions: list[str], results_at: Callable[[int], Mapping[str, RealAward]]
) -> dict[str, dict[str, Any]]:
    """Each auction trades the change in expected output since the energy gate, less earlier trades."""
    rules, parts = day.rules, dict[str, dict[str, Any]]()
    sold_mw = day.award[rules.energy].mw
    for name in sorted(auctions, key=rules.auction_gate):
        gate, auction = rules.auction_gate(name), rules.intraday[name]
        traded_mw = _traded_mw(parts, results_at(gate))
        then = replace(
            day, award={n: each for n, each in day.award.items() if rules.result_time(n) <= gate}
        )
        change_mw = then.expected_mw(gate, 0.5) - then.expected_mw(rules.gate(rules.energy), 0.5)
        downward_mw = total_mw(then.award, rules, "down", "symmetric")
        trade_mw = correction_mw(
            sold_mw + traded_mw,
            change_mw - traded_mw,
            downward_mw,
            day.ceiling_mw(gate),
            auction.step_mw,
        )
        trade_mw *= rules.periods.start >= instant_of(rules.day, auction.opens, rules.timezone)
        parts[name] = day.rows(name, trade_mw, np.full(len(trade_mw), np.nan), gate)
    return parts


def _biddable(
    day: _Day, spare_mw: Mapping[str, Floats], is_lacking: Callable[[str], bool]
) -> dict[str, Floats]:
    """The spare power in the directions that have a voluntary product with prices."""
    rules = day.rules
    return {
        direction: mw
        for direction, mw in spare_mw.items()
        if day.portfolio.can_curtail
        and (product := rules.voluntary(direction))
        and not is_lacking(rules.balancing[product].prices)
    }


def _balancing(
    day: _Day, spare_mw: Mapping[str, Floats], margin: float
) -> dict[str, dict[str, Any]]:
    rules = day.rules
    cost = day.portfolio.contract_on(rules.day).net_cost(day.award[rules.energy].price)
    return {
        name: day.rows(
            name,
            rules.balancing[name].sign * quantity_mw + 0.0,
            price,
            rules.periods.start - rules.balancing[name].gate_minutes * MINUTE,
        )
        for name, (quantity_mw, price) in balancing_bids(
            day.award, spare_mw, cost, rules, margin
        ).items()
    }
