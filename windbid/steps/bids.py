"""The `bids` table: every portfolio's strategies run on each day."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Columns, Mask, select
from windbid.days import day_at
from windbid.errors import DayError
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, broken_rule, within_share_of_energy
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.actuals import Actuals
from windbid.steps.bid_record import closed_offers, may_start_record
from windbid.steps.outlooks import Outlooks
from windbid.steps.overrides import UNCHANGED, Overrides
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows, DayGroups, awaited
from windbid.strategies.base import GateStrategy, Hindsight, HindsightStrategy
from windbid.strategies.gates import DayBids, walk_gates

UNSTATED = {"binding_limit": None} | dict.fromkeys(
    (
        "planned_revenue",
        "planned_low",
        "planned_high",
        "secure_mw",
        "opportunity_cost",
        "clearing_chance",
    ),
    np.nan,
)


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
        for label in portfolio.strategies:
            strategy = settings.strategy(label)
            if hindsight_only and not isinstance(strategy, HindsightStrategy):
                result.problems.append(Problem(name, label, rules.day, "kept", "bids left as made"))
                continue
            with result.attempt(name, rules.day, label) as rows:
                if isinstance(strategy, GateStrategy):
                    record = recorded.get(name, rules.day, label)
                    closed, real_at = (
                        closed_offers(record, every_rule, now),
                        partial(real.of, name, label, rules),
                    )
                    walk = partial(walk_gates, strategy, rules, outlook_at)
                    made = walk(closed, real_at)
                    is_live = now < every_rule.last_gate and (
                        record is not None or may_start_record(rules, now)
                    )
                    if is_live and label == settings.chosen_strategy(name):
                        changes, faults = overrides.on(name, settings, rules, closed)
                        own_record = recorded.get(name, rules.day, label + UNCHANGED)
                        if changes:
                            made, more = _overruled(
                                made, walk(closed, real_at, changes), rules, portfolio
                            )
                            faults += more
                        if changes or own_record:
                            rows += _unchanged_rows(
                                walk, closed, own_record, label, rules, portfolio, now
                            )
                        result.problems += [
                            Problem(name, label, rules.day, "fallback", each) for each in faults
                        ]
                else:
                    assert isinstance(strategy, HindsightStrategy)
                    with awaited(rules.day, day_at(now)):
                        outturn, auctions = (
                            actuals.outturn(name, rules),
                            partial(actuals.auctions, name, rules),
                        )
                        regulating = partial(actuals.regulating, name, rules)
                        day = Hindsight(
                            rules, portfolio.capacity_mw, outturn, auctions, outlook_at, regulating
                        )
                        made = DayBids(strategy.bid(day))
                rows += _checked_rows(made.offers, rules, portfolio.capacity_mw)
                if made.fallback and portfolio.settle_on != "nothing":
                    result.problems.append(
                        Problem(name, label, rules.day, "fallback", f"{label} {made.fallback}")
                    )
    return result


def _overruled(
    own: DayBids, changed: DayBids, rules: DayRules, portfolio: Portfolio
) -> tuple[DayBids, list[str]]:
    """An override that breaks a rule must not cost the day its bids."""
    try:
        _checked_rows(changed.offers, rules, portfolio.capacity_mw)
    except DayError as error:
        return own, [f"no override is used, as {error}"]
    return changed, []


def _unchanged_rows(
    walk: Callable[[Mapping[str, list[Offer]]], DayBids],
    closed: Mapping[str, list[Offer]],
    own_record: Columns | None,
    label: str,
    rules: DayRules,
    portfolio: Portfolio,
    now: int,
) -> list[dict[str, Any]]:
    """What the strategy would have bid at the open gates, had it never been overruled."""
    own = {name: offers for name, offers in closed_offers(own_record, rules, now).items() if offers}
    offers = walk({**closed, **own}).offers
    parts = _checked_rows(offers, rules, portfolio.capacity_mw)
    # A row of 0 MW tells offering nothing from a gate that had closed before the first override.
    offered = {part["product"] for part in parts if len(part["start_utc"])}
    for name in rules.products.keys() - offered:
        blocks = rules.blocks(name)
        parts.append(
            _rows(Offer(name, np.zeros(len(blocks))), blocks.start == blocks.start[0], rules)
        )
    return [
        part | {"strategy": label + UNCHANGED} for part in parts if part["product"] not in closed
    ]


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
    first_energy = next(offer for offer in offers if offer.product == rules.energy)
    for offer in within_share_of_energy(offers, rules, capacity_mw):
        # The first energy offer keeps its zeros, so that a day without wind still shows as bid.
        parts.append(_rows(offer, (offer.quantity_mw != 0) | (offer is first_energy), rules))
    together = {
        key: np.concatenate([np.broadcast_to(p[key], len(p["start_utc"])) for p in parts])
        for key in ("product", "start_utc", "end_utc", "quantity_mw", "price")
    }
    if fault := broken_rule(together, rules, capacity_mw):
        raise DayError(fault)
    return parts


def _rows(offer: Offer, kept: Mask, rules: DayRules) -> dict[str, Any]:
    blocks = rules.blocks(offer.product)
    stated = dict(vars(offer.why)) if offer.why else {}
    if offer.planned_revenue is not None:
        stated["planned_revenue"] = offer.planned_revenue
    if offer.planned_range:
        stated["planned_low"], stated["planned_high"] = offer.planned_range
    rounded = {
        name: each if each.dtype == object else each.round(4) + 0.0 for name, each in stated.items()
    }
    columns = {"start_utc": blocks.start, "end_utc": blocks.end, "quantity_mw": offer.quantity_mw}
    labels = {
        "product": offer.product,
        "currency": rules.currency,
        "gate_utc": rules.gate(offer.product),
    }
    return UNSTATED | select(columns | {"price": offer.prices()} | rounded, kept) | labels
