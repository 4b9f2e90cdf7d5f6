"""Keeping the records of bids up to date until each gate closes."""

from collections.abc import Sequence
from datetime import date
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from resources.lake.store import Lake, Provenance
from windbid import days
from windbid.forecasts.hour_ahead import LEAD
from windbid.settings.home import Settings
from windbid.steps.bid_record import may_start_record, unrecorded, updated_record
from windbid.steps.followed_days import Followed
from windbid.steps.market_prices import PriceBook
from windbid.steps.overrides import UNCHANGED
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows
from windbid.strategies.base import GateStrategy
from windbid.tables.registry import TABLES
from windbid.tables.validation import validated

VERSIONS_SEARCHED = 30


def keep_record(lake: Lake, bids: DailyRows, settings: Settings, provenance: Provenance) -> None:
    with lake.locked():  # the clock and the record are read as one with the write
        now = days.now()
        today = days.day_at(now)
        parts = [
            part
            for part in bids.parts
            if part["delivery_date"].item() > today
            and isinstance(
                settings.strategy(part["strategy"].removesuffix(UNCHANGED)), GateStrategy
            )
        ]
        if not parts:
            return
        made = DailyRows(parts).frame()
        dates = [day.date() for day in made["delivery_date"]]
        whose = list(zip(made["portfolio"], dates, strict=True))
        starts = {
            (name, day): may_start_record(settings.market_of(name).rules_on(day), now)
            for name, day in set(whose)
        }
        is_open = [starts[each] for each in whose]
        stored = lake.read_days("bid_record", min(dates), max(dates))
        rows = updated_record(stored, made, pd.Series(is_open), now, "product")
        lake.replace("bid_record", rows, provenance, {"delivery_date": dates})


def closed_rebids(lake: Lake, dates: Sequence[date]) -> pd.DataFrame:
    """The recorded hour-ahead decisions whose gates have closed."""
    where = "delivery_date BETWEEN ? AND ? AND gate_utc <= make_timestamptz(?::BIGINT)"
    return lake.read("rebid_record", where, [dates[0], dates[-1], days.now()])


def keep_rebids(lake: Lake, schedules: DailyRows, provenance: Provenance) -> None:
    with lake.locked():
        now = days.now()
        parts = [
            part | {"gate_utc": part["start_utc"] - LEAD}
            for part in schedules.parts
            if part["start_utc"][-1] - LEAD > now and not np.isnan(part["intraday_mw"]).any()
        ]
        _keep(lake, "rebid_record", parts, now, "start_utc", provenance)


def keep_late_bids(lake: Lake, bids: DailyRows, settings: Settings, provenance: Provenance) -> None:
    with lake.locked():
        now = days.now()
        parts = [
            part
            for part in bids.parts
            if part["gate_utc"].max() > now
            and isinstance(settings.strategy(part["strategy"]), GateStrategy)
        ]
        _keep(lake, "late_record", parts, now, "gate_utc", provenance)


def _keep(
    lake: Lake,
    table: str,
    parts: list[dict[str, Any]],
    now: int,
    gated: str,
    provenance: Provenance,
) -> None:
    if not parts:
        return
    made = DailyRows(parts).frame().filter(TABLES[table].columns)
    dates = [day.date() for day in made["delivery_date"]]
    stored = lake.read_days(table, min(dates), max(dates))
    rows = updated_record(stored, made, pd.Series(True, made.index), now, gated)
    lake.replace(table, rows, provenance, {"delivery_date": dates})


def followed_rows(lake: Lake, name: str, settings: Settings, provenance: Provenance) -> Followed:
    """Past bids that the farm is said to have followed enter the record, so that no later run moves them."""
    portfolio, strategy = settings.portfolios[name], settings.chosen_strategy(name)
    where, whose = "portfolio = ? AND delivery_date >= ?", [name, portfolio.follows_from]
    of_strategy = f"{where} AND strategy = ?", [*whose, strategy]

    def adopted(table: str, record: str) -> pd.DataFrame:
        bids = unrecorded(lake.read(table, *of_strategy), lake.read(record, *of_strategy))
        if len(bids := bids[bids["delivery_date"].dt.date <= days.day_at(days.now())]):
            bids = bids.assign(made_at=pd.Timestamp(days.now(), unit="us", tz="UTC"))
            with lake.transaction(record, provenance) as change:
                lake.append(record, validated(record, bids))
                change.added = len(bids)
        return lake.read(record, *of_strategy)

    with lake.locked():
        bids, late_bids = adopted("bids", "bid_record"), adopted("late_bids", "late_record")
    return Followed(
        bids,
        lake.read("rebid_record", *of_strategy),
        late_bids,
        lake.read("forecast_quantiles", where, whose),
        PriceBook(lake.read("market_prices", "market = ?", [portfolio.market]), settings.markets),
        RealResults(lake.read("real_awards", where, whose), settings),
    )


def earlier_bids(
    lake: Lake, name: str, strategy: str, day: date
) -> tuple[int, pd.DataFrame] | None:
    """When a strategy's binding bids for a day last changed, and what they were before. None if never."""
    mine, whose = "portfolio = ? AND strategy = ? AND delivery_date = ?", [name, strategy, day]
    table = "bid_record" if len(lake.read("bid_record", mine, whose, ["product"])) else "bids"
    versions = lake.sql.execute(
        "SELECT snapshot_id, epoch_us(snapshot_time) FROM lake.snapshots() WHERE commit_message = ? "
        f"ORDER BY 1 DESC LIMIT {VERSIONS_SEARCHED}",
        [table],
    ).fetchall()

    @cache
    def bids_at(version: int) -> pd.DataFrame:
        columns = "product, start_utc, end_utc, quantity_mw, price"
        found = f"SELECT {columns} FROM {table} AT (VERSION => {version}) WHERE {mine} ORDER BY ALL"
        rows: pd.DataFrame = lake.sql.execute(found, whose).to_arrow_table().to_pandas()
        return rows

    for (version, written_at), (before, _) in pairwise(versions):
        if bids_at(before).empty:
            return None
        if not bids_at(before).equals(bids_at(version)):
            return written_at, bids_at(before)
    return None
