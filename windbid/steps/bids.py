"""The `bids` table: every portfolio's strategies run on each day."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from windbid.days import day_at
from windbid.errors import DayError
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, broken_rule
from windbid.markets.overrides import Override
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.steps.actuals import Actuals
from windbid.steps.bid_record import closed_offers, is_live
from windbid.steps.bid_rows import checked_rows, offer_rows
from windbid.steps.outlooks import Outlooks
from windbid.steps.overrides import UNCHANGED, Overrides
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.strategies.base import GateStrategy, HindsightStrategy
from windbid.strategies.gates import DayBids, walk_gates


def make_bids(
    outlooks: Outlooks,
    actuals: Actuals,
    bid_record: pd.DataFrame,
    real: RealResults,
    overrides: Overrides,
    settings: Settings,
    days: Sequence[date],
    now: int,
    *,
    hindsight_only: bool = False,
) -> DailyRows:
    """Bids that obey their products' rules. Only hindsight strategies are shown what happened."""
    result, recorded = DailyRows(), DayGroups("bid_record", bid_record)
    for name, portfolio, every_rule in settings.portfolio_days(days):
        outlook_at = cache(partial(outlooks.at, name, portfolio, every_rule))
        rules = every_rule.without(outlooks.unpriced(portfolio, every_rule))
        to_rows = partial(checked_rows, rules=rules, capacity_mw=portfolio.capacity_mw)
        for label in portfolio.strategies:
            strategy = settings.strategy(label)
            if hindsight_only and not isinstance(strategy, HindsightStrategy):
                result.problems.append(Problem(name, label, rules.day, "kept", "bids left as made"))
                continue
            with result.attempt(name, rules.day, label) as rows:
                if isinstance(strategy, HindsightStrategy):
                    with awaited(rules.day, day_at(now)):
                        rows += to_rows(strategy.bid(actuals.hindsight(name, rules, outlook_at)))
                    continue
                assert isinstance(strategy, GateStrategy)
                record = recorded.get(name, rules.day, label)
                flags: list[str] = []
                closed = closed_offers(record, every_rule, now)
                walk = partial(walk_gates, strategy, rules, outlook_at)
                follow = partial(walk, closed, partial(real.of, name, label, rules))
                made = follow()
                if is_live(record, every_rule, now) and label == settings.chosen_strategy(name):
                    changes, flags = overrides.on(name, settings, rules, closed)
                    made = _overruled(made, follow, changes, to_rows, flags)
                    own_record = recorded.get(name, rules.day, label + UNCHANGED)
                    if changes or own_record:
                        own = closed_offers(own_record, rules, now)
                        unchanged = walk(closed | {n: each for n, each in own.items() if each})
                        rows += _unchanged_rows(to_rows(unchanged.offers), label, rules, closed)
                rows += to_rows(made.offers)
                if made.fallback and portfolio.settle_on != "nothing":
                    flags.append(f"{label} {made.fallback}")
                result.problems += [
                    Problem(name, label, rules.day, "fallback", each) for each in flags
                ]
    return result


def _overruled(
    own: DayBids,
    follow: Callable[[Mapping[str, Sequence[Override]]], DayBids],
    changes: Mapping[str, Sequence[Override]],
    check: Callable[[list[Offer]], object],
    flags: list[str],
) -> DayBids:
    """Overrides that break a rule must not cost the day its bids, and are added to `flags`."""
    if not changes:
        return own
    try:
        check((changed := follow(changes)).offers)
    except DayError as error:
        flags.append(f"no override is used, as {error}")
        return own
    return changed


def _unchanged_rows(
    parts: list[dict[str, Any]], label: str, rules: DayRules, closed: Collection[str]
) -> Iterator[dict[str, Any]]:
    """For the open gates, the rows of what the strategy would have bid had it never been overruled.

    A row of 0 MW tells offering nothing from a gate that had closed before the first override.
    """
    offered = {part["product"] for part in parts if len(part["start_utc"])}
    for name in rules.products.keys() - offered:
        nothing_mw = np.zeros(len(rules.blocks(name)))
        parts.append(offer_rows(Offer(name, nothing_mw), np.arange(len(nothing_mw)) == 0, rules))
    return (
        part | {"strategy": label + UNCHANGED} for part in parts if part["product"] not in closed
    )


def bid_faults(bids: pd.DataFrame, settings: Settings, days: Sequence[date]) -> Iterator[Problem]:
    """The stored bids that break a rule of their product."""
    stored = DayGroups("bids", bids)
    for name, portfolio, rules in settings.portfolio_days(days):
        for strategy in portfolio.strategies:
            mine = stored.get(name, rules.day, strategy)
            if mine and (fault := broken_rule(mine, rules, portfolio.capacity_mw)):
                yield Problem(name, strategy, rules.day, "error", fault)
