"""The ranking that a run prints, for the days that it was asked for."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from pipelines.output import print_table, say
from resources.lake.store import Lake
from resources.runs.staleness import stale_days, stale_notes
from windbid.days import HOUR, instants
from windbid.markets.products import Product, volume_series
from windbid.settings.home import Settings
from windbid.settlement.evaluation import verdict
from windbid.steps.strategy_evaluations import NO_PLANS, evaluate, evaluate_reserves
from windbid.tables.validation import validated

COLUMNS = [
    *("portfolio", "rank", "strategy", "days", "last_day", "revenue", "currency", "gain_pct"),
    *("reserve_failure_rate", "basis", "gain_low_pct", "gain_high_pct", "gain_without_best_pct"),
    *("rules_low_pct", "rules_high_pct"),
]
WHERE_KNOWN = ["steering_mwh", "margin_cost", "pjm_score"]


def print_ranking(lake: Lake, settings: Settings, first: date, last: date) -> None:
    settled, by_reserve = (
        lake.read_days(t, first, last) for t in ("settlements", "reserve_settlements")
    )
    stale = stale_notes(stale_days(lake, settings), first, last)
    if (ranking := evaluate(settled, NO_PLANS, settings, stale)).empty:
        return
    table = validated("strategy_evaluations", ranking).sort_by(
        [(key, "ascending") for key in COLUMNS[:3]]
    )
    print_table(table.select([*COLUMNS, *ranking[WHERE_KNOWN].dropna(axis=1, how="all")]))
    reserves = evaluate_reserves(by_reserve, settings)
    for name, rows in table.to_pandas().groupby("portfolio"):
        lines = [
            verdict(rows, settings.real_strategies(name)),
            *_reserve_lines(reserves, name, settings),
            _calls_line(settled, name, settings),
            rows["note"].iloc[0],
        ]
        for line in filter(None, lines):
            say(f"{name}: {line}")


def _calls_line(settled: pd.DataFrame, name: str, settings: Settings) -> str:
    """How much the chosen strategy was called for, and how much of that it failed to deliver."""
    chosen = settings.chosen_strategy(name)
    rows = settled[(settled["portfolio"] == name) & (settled["strategy"] == chosen)]
    rows = rows.dropna(subset="undelivered_mw")
    hours = (instants(rows["end_utc"]) - instants(rows["start_utc"])) / HOUR
    called_mwh, missed_mwh = hours @ rows["activated_mw"].abs(), hours @ rows["undelivered_mw"]
    line = f"{chosen} was called for {called_mwh:,.0f} MWh, and did not deliver {missed_mwh:,.0f} of them."
    return line if called_mwh else ""


def _reserve_lines(reserves: pd.DataFrame, name: str, settings: Settings) -> Iterator[str]:
    """The chosen strategy's part in each market, and a warning for each market of unknown size."""
    if reserves.empty:
        return
    mine = reserves[reserves["portfolio"] == name]
    for row in mine[mine["strategy"] == settings.chosen_strategy(name)].to_dict("records"):
        share = (
            ""
            if pd.isna(row["market_share"])
            else f", with {row['market_share']:.0%} of the market"
        )
        called = f" {row['called_share']:.0%} of it was called." if row["called_share"] > 0 else ""
        yield (
            f"{row['strategy']} sold {row['product']} in {row['reserve_hours']:,.0f} hours{share}, "
            f"and was short in {row['reserve_failure_rate']:.1%} of them.{called}"
        )
    products = settings.market_of(name).products
    if assumed := [
        each
        for each in sorted(set(mine["product"]))
        if each in products and products[each].unconfirmed
    ]:
        yield f"Some rules of {', '.join(assumed)} are unconfirmed; `windbid markets` names them."
    unknown_hours = mine.groupby("product")["unknown_volume_hours"].max()
    for product, hours in unknown_hours[unknown_hours > 0].items():
        yield (
            f"warning: the volume of {product} is unknown in up to {hours:,.0f} awarded hours, so the "
            f"market's size did not limit them; add a file with {volume_series(str(product))}."
        )
    assumed_hours = mine.groupby("product")["assumed_call_hours"].max()
    for product, hours in assumed_hours[assumed_hours > 0].items():
        if terms := products.get(label := str(product)):
            yield (
                f"the calls for {label} are unknown in up to {hours:,.0f} awarded hours, in which its "
                f"activation_share of {100 * terms.activation_share:g} % is assumed; add a file with "
                f"{_series_of_calls(label, terms)}."
            )


def _series_of_calls(name: str, product: Product) -> str:
    """What the inbox needs for a reserve to be called as it really was."""
    activated = (product.activated_series(name, each) for each in product.directions)
    return "the grid's frequency" if product.droop else " and ".join(activated)
