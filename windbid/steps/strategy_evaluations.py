"""The `strategy_evaluations` table: each portfolio's strategies ranked on the same days."""

from collections.abc import Iterator, Mapping

import pandas as pd

from windbid.settings.home import Settings
from windbid.settlement.evaluation import (
    MODELLED_STEERING,
    common_days,
    reserve_totals,
    strategy_gains,
    strategy_totals,
)

NO_PLANS = pd.DataFrame(
    columns=["portfolio", "strategy", "delivery_date", "planned_revenue"]
).astype({"planned_revenue": float})
"""Bids to give where planned revenue is of no interest."""


def evaluate(
    settlements: pd.DataFrame,
    bids: pd.DataFrame,
    settings: Settings,
    stale: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Totals per strategy over the days on which all of a portfolio's strategies are settled.

    `stale` has a sentence for each portfolio with days that are out of date, which heads its note.
    """
    parts = []
    for name, portfolio in settings.portfolios.items():
        currency = settings.markets[portfolio.market].currency
        if (rows := common_days(_of_portfolio(settlements, name, settings))).empty:
            continue
        days = rows["delivery_date"].unique()
        mine = bids[(bids["portfolio"] == name) & bids["delivery_date"].isin(days)]
        planned = mine.groupby("strategy")["planned_revenue"].sum(min_count=1).round(2)
        notes = (stale or {}).get(name), *_caveats(name, set(rows["basis"].unique()), settings)
        note = " ".join(filter(None, notes))
        totals = strategy_totals(rows).join(strategy_gains(rows), on="strategy")
        totals = totals.assign(portfolio=name, currency=currency, note=note)
        parts.append(totals.assign(planned_revenue=totals["strategy"].map(planned)))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _caveats(name: str, bases: set[str], settings: Settings) -> Iterator[str]:
    portfolio, stand_in = settings.portfolios[name], settings.market_of(name).stand_in
    yield portfolio.note
    if settings.rebids(portfolio) and stand_in:
        yield f"{stand_in} stands in for the intraday price."
    if for_imbalance := settings.market_of(name).imbalance_stand_in:
        yield f"{for_imbalance} stands in for the imbalance price where that is missing."
    if any(each.startswith("simulated") for each in bases):
        errors = sorted(
            {
                f"{each.weather.speed_error_ms:g} m/s and {each.weather.direction_error_deg:g} degrees"
                for each in portfolio.sites.values()
                if each.mast and each.wakes
            }
        )
        yield "A site without a meter has its output simulated from its mast through the wakes."
        yield f"Without a forecast it has a simulated one too, with errors of {', or '.join(errors)}."
    if any(each.endswith(MODELLED_STEERING) for each in bases):
        yield "The gain from steering is modelled."
        farms = (each.wakes for each in portfolio.sites.values() if each.wakes)
        if any(each.steering != "none" and not each.yaw_error_deg for each in farms):
            yield (
                "It is an upper bound, for turbines that know the wind's direction exactly: an error of "
                "a few degrees takes most of it, so set wakes.yaw_error_deg."
            )


def evaluate_reserves(reserve_settlements: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Each reserve on its own, as its operator sees it."""
    parts = [
        reserve_totals(rows).assign(portfolio=name, currency=rows["currency"].iloc[0])
        for name in settings.portfolios
        if len(rows := _of_portfolio(reserve_settlements, name, settings))
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _of_portfolio(rows: pd.DataFrame, name: str, settings: Settings) -> pd.DataFrame:
    portfolio = settings.portfolios[name]
    is_current = rows["currency"] == settings.markets[portfolio.market].currency
    return rows[
        (rows["portfolio"] == name) & rows["strategy"].isin(portfolio.strategies) & is_current
    ]
