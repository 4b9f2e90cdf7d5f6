"""The `awards` table: what the market took."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Columns, Floats, Mask, select
from windbid.days import day_at
from windbid.errors import DayError, MissingDataError
from windbid.markets.clearing import Award, RealAward, total_mw
from windbid.markets.model import DayRules, require_periods
from windbid.markets.offers import (
    TOLERANCE_MW,
    Offer,
    broken_rule,
    known_block_mean,
    offered_mw,
    offers_in,
)
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.steps.bid_record import recorded_offers
from windbid.steps.market_prices import PriceBook
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows, DayGroups, awaited


def clear_bids(
    bids: pd.DataFrame,
    bid_record: pd.DataFrame,
    real: RealResults,
    prices: PriceBook,
    settings: Settings,
    days: Sequence[date],
    now: int,
) -> DailyRows:
    """Clear every strategy's bids against the published prices, which they do not move.

    Bids in the record go first. They obeyed the limits of their time, so today's do not apply.
    A real award replaces the simulated one.
    """
    recorded, offered = DayGroups("bid_record", bid_record), DayGroups("bids", bids)
    result = DailyRows()
    for name, portfolio, rules in settings.traded_days(days):
        for strategy in portfolio.strategies:
            with result.attempt(name, rules.day, strategy) as rows, awaited(rules.day, day_at(now)):
                if mine := recorded.get(name, rules.day, strategy):
                    offers = recorded_offers(mine, rules)
                else:
                    mine = offered.require(name, rules.day, strategy)
                    if fault := broken_rule(mine, rules, portfolio.capacity_mw):
                        raise DayError(f"{fault}; materialise bids again")
                    offers = offers_in(mine, rules)
                if rules.intraday:  # an intraday auction cannot wait for a reserve's later one
                    offers = [
                        each
                        for each in offers
                        if each.product == rules.energy or rules.gate(each.product) < now
                    ]
                rows += cleared_rows(
                    offers, prices, portfolio.market, rules, real.of(name, strategy, rules)
                )
                result.problems += [
                    Problem(name, None, rules.day, "fallback", each) for each in _gaps(rows)
                ]
    return result


def _gaps(cleared: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    for rows in cleared:
        is_gap = np.isnan(rows["price"])
        if (is_gap & (rows["offered_mw"] > 0)).any():
            yield f"{rows['product']} has no price in {is_gap.sum()} period(s), and wins nothing there"


def cleared_rows(
    offers: list[Offer],
    prices: PriceBook,
    market: str,
    rules: DayRules,
    real: Mapping[str, RealAward],
) -> list[dict[str, Any]]:
    """For each product that was offered or really won, energy first."""
    steps, simulated, awards = {}, {}, {}
    for name in rules.products:
        if not ((mine := [each for each in offers if each.product == name]) or name in real):
            continue
        steps[name] = mine or [Offer(name, np.zeros(len(rules.blocks(name))))]
        try:
            simulated[name] = prices.award(market, steps[name], rules)
        except MissingDataError:
            if not (name in real and real[name].is_whole):
                raise
            simulated[name] = Award(*np.full((2, len(rules.periods)), np.nan))
        awards[name] = real[name].over(simulated[name]) if name in real else simulated[name]
    covering_mw = sum(
        (awards[name].mw for name in rules.obliging("down") if name in awards),
        np.zeros(len(rules.periods)),
    )
    parts = []
    for name, award in awards.items():
        is_real = ~np.isnan(real[name].mw) if name in real else False
        replaced = {
            "simulated_mw": np.where(is_real, simulated[name].mw, np.nan),
            "simulated_price": np.where(is_real, simulated[name].price, np.nan),
        }
        parts.append(
            award_rows(steps[name], award, rules, covering_mw * (name == rules.energy)) | replaced
        )
    return parts


def award_rows(
    steps: list[Offer], award: Award, rules: DayRules, covering_mw: Floats | float = 0.0
) -> dict[str, Any]:
    """Energy that is sold only as `covering_mw` for downward reserve counts as refused."""
    product = steps[0].product
    block = rules.block_of(product)
    # A step of 0 MW counts too: refusing its price is what tells the farm to stop.
    highest = known_block_mean(award.price, rules, product)
    refused = np.any([~step.is_taken(highest) for step in steps], axis=0)
    total_mw = offered_mw(steps, rules, product).round(6)[block]
    only_covers = (award.mw < covering_mw + rules.products[product].step_mw - TOLERANCE_MW) & (
        np.asarray(covering_mw) > 0
    )
    return {
        "product": product,
        "start_utc": rules.periods.start,
        "end_utc": rules.periods.end,
        "offered_mw": total_mw,
        "awarded_mw": award.mw,
        "refused_all": (award.mw == 0)
        & (((total_mw > 0) & (product != rules.energy)) | refused[block])
        | only_covers & refused[block],
        "price": award.price,
        "market_volume_mw": award.volume_mw,
        "currency": rules.currency,
    }


def awarded(awards: Columns, rules: DayRules) -> dict[str, Award]:
    """One strategy's stored awards for a day, by product. A missing price only ever multiplies 0 MW."""
    found = {}
    for product in np.unique(awards["product"]):
        if product not in rules.products:
            raise DayError(f"{product} is no longer traded on this day; materialise bids again")
        rows = select(awards, awards["product"] == product)
        require_periods(rows["start_utc"], rules, "awards")
        found[product] = Award(
            rows["awarded_mw"], np.nan_to_num(rows["price"]), rows["market_volume_mw"]
        )
    return found


def curtailed(awards: Columns, portfolio: Portfolio, rules: DayRules) -> Mask:
    """By period: whether the farm stops, as the market refused all its energy."""
    return np.asarray(
        awards["refused_all"][awards["product"] == rules.energy] & portfolio.can_curtail
    )


def position_of(refused: Mask, award: Mapping[str, Award], rules: DayRules) -> dict[str, Floats]:
    """Where the market refused all energy at its price, output is held to the downward reserve."""

    down_mw = total_mw(award, rules, "down", "symmetric")
    return {
        "energy_mw": total_mw(award, rules, "energy"),
        "reserve_up_mw": total_mw(award, rules, "up", "symmetric"),
        "reserve_down_mw": down_mw,
        "output_limit_mw": np.where(refused, down_mw, np.nan),
    }
