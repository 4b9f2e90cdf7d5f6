"""The `bids` table: every portfolio's strategies run on each day."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from windbid.errors import DayError
from windbid.forecasts.power_outlook import site_quantiles
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, broken_rule, within_share_of_energy
from windbid.problems import Problem
from windbid.scenarios.day import DayScenarios
from windbid.scenarios.draws import Draws
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.actuals import Actuals
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.steps.scenarios import Sampler
from windbid.strategies.base import GateStrategy, HindsightStrategy, Outlook


class Outlooks:
    """The forecast tables, ready to be asked what was known about a day."""

    def __init__(
        self,
        forecast_quantiles: pd.DataFrame,
        price_forecasts: pd.DataFrame,
        scenarios: pd.DataFrame,
        pooled_quantiles: pd.DataFrame,
    ) -> None:
        self._pooled = DayGroups("pooled_quantiles", pooled_quantiles)
        self._power = DayGroups("forecast_quantiles", forecast_quantiles)
        self._prices = DayGroups("price_forecasts", price_forecasts)
        self._scenarios = DayGroups("scenarios", scenarios)

    def on(self, name: str, portfolio: Portfolio, rules: DayRules) -> Outlook:
        power = self._power.require(name, rules.day)
        sites = [site_quantiles(power, site, rules) for site in portfolio.sites]
        prices, expected = self._prices.get(name, rules.day) or {}, {}
        for series in set(prices.get("series", ())):
            if len(price := prices["price"][prices["series"] == series]) == len(rules.periods):
                expected[series] = price
        scenarios = self._scenarios.get(name, rules.day)
        pooled = self._pooled.get(name, rules.day) or {}
        return Outlook(
            rules=rules,
            capacity_mw=portfolio.capacity_mw,
            point_mw=np.sum([site.point_mw for site in sites], axis=0),
            low_quantiles={
                way: site_quantiles(pooled, way, rules, "pooling")
                for way in set(pooled.get("pooling", ()))
            },
            expected_prices=expected,
            scenarios=DayScenarios.of(scenarios, rules) if scenarios else None,
            storage=portfolio.storage,
            cost_per_mwh=portfolio.cost_per_mwh,
            reproduce_paper_errors=portfolio.reproduce_paper_errors,
        )


def make_bids(
    outlooks: Outlooks,
    actuals: Actuals,
    sampler: Callable[[], Sampler],
    settings: Settings,
    days: Sequence[date],
    today: date,
    *,
    hindsight_only: bool = False,
) -> DailyRows:
    """Bids that obey their products' rules. Only hindsight strategies are shown what happened."""
    result, sampler = DailyRows(), cache(sampler)
    for name, portfolio, rules in settings.portfolio_days(days):
        outlook = None
        for label in portfolio.strategies:
            strategy = settings.strategy(label)
            if hindsight_only and not isinstance(strategy, HindsightStrategy):
                result.problems.append(Problem(name, label, rules.day, "kept", "bids left as made"))
                continue
            with result.attempt(name, rules.day, label) as rows:
                if isinstance(strategy, HindsightStrategy):
                    with awaited(rules.day, today):
                        outturn = actuals.outturn(name, rules)
                        paid = {
                            p: actuals.price(name, rules.series(p), rules) for p in rules.reserves
                        }
                    offers = strategy.bid(rules, portfolio.capacity_mw, outturn, paid)
                else:
                    assert isinstance(strategy, GateStrategy)
                    outlook = outlook or replace(
                        outlooks.on(name, portfolio, rules),
                        draws=partial(_draws, sampler, name, rules),
                        known_prices=partial(actuals.known_prices, name, rules),
                    )
                    offers = strategy.bid(outlook)
                rows += _checked_rows(offers, rules, portfolio.capacity_mw)
                if (
                    isinstance(strategy, GateStrategy)
                    and outlook
                    and portfolio.settle_on != "nothing"
                    and (how := strategy.fallback(outlook))
                ):
                    result.problems.append(
                        Problem(name, label, rules.day, "fallback", f"{label} {how}")
                    )
    return result


def _draws(sampler: Callable[[], Sampler], name: str, rules: DayRules, count: int) -> Draws:
    return sampler().draw(name, rules, count, "bids")


def bid_faults(bids: pd.DataFrame, settings: Settings, days: Sequence[date]) -> Iterator[Problem]:
    """The stored bids that break a rule of their product."""
    stored = DayGroups("bids", bids)
    for name, portfolio, rules in settings.portfolio_days(days):
        for strategy in portfolio.strategies:
            mine = stored.get(name, rules.day, strategy)
            if mine and (fault := broken_rule(mine, rules, portfolio.capacity_mw)):
                yield Problem(name, strategy, rules.day, "error", fault)


def _checked_rows(offers: list[Offer], rules: DayRules, capacity_mw: float) -> list[dict[str, Any]]:
    parts: list[dict[str, Any]] = []
    for offer in within_share_of_energy(offers, rules, capacity_mw):
        blocks = rules.blocks(offer.product)
        # The first energy offer keeps its zeros, so that a day without wind still shows as bid.
        kept = (offer.quantity_mw != 0) | (offer.product == rules.energy and not parts)
        price = np.full(len(blocks), np.nan) if offer.price is None else offer.price
        parts.append(
            {
                "product": offer.product,
                "start_utc": blocks.start[kept],
                "end_utc": blocks.end[kept],
                "quantity_mw": offer.quantity_mw[kept],
                "price": price[kept],
                "planned_revenue": np.nan
                if offer.planned_revenue is None
                else offer.planned_revenue[kept].round(4),
                "currency": rules.currency,
                "gate_utc": rules.gate(offer.product),
            }
        )
    together = {
        key: np.concatenate([np.broadcast_to(p[key], len(p["start_utc"])) for p in parts])
        for key in ("product", "start_utc", "end_utc", "quantity_mw")
    }
    if fault := broken_rule(together, rules, capacity_mw):
        raise DayError(fault)
    return parts
