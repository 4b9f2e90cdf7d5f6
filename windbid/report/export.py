"""A day's bids and schedules as a trader needs them, in the market's local time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from windbid.errors import WindbidError
from windbid.markets.model import DayRules
from windbid.problems import Problem, stored_problems
from windbid.report.tables import Read, on_day
from windbid.settings.home import Settings
from windbid.steps.exported_bids import Submitting
from windbid.steps.ledger import bid_faults
from windbid.steps.record import WHOSE, Record

BID_COLUMNS = (
    *("product", "direction", "start_utc", "end_utc", "quantity_mw"),
    *("price", "price_unit", "currency", "gate_utc", "note", "chosen"),
)
OF_THE_DAY = "portfolio = ? AND delivery_date = ?"


@dataclass(frozen=True)
class StoredDay:
    """One portfolio's day in the tables. Its record is read once, at the first use."""

    read: Read
    settings: Settings
    portfolio: str
    day: date

    def rows(self, table: str) -> pd.DataFrame:
        return on_day(self.read, self.portfolio, self.day, table)

    @cached_property
    def record(self) -> Record:
        return Record.read(self.rows, self.settings)

    def problems(self) -> list[Problem]:
        return [each for each in stored_problems(self.rows("problems")) if each.needs_attention]

    def standing_bids(self, strategies: Sequence[str]) -> pd.DataFrame:
        """The record where there is one. Without any bids, an error that says why."""
        bids, portfolio, day = self.rows("bids"), self.portfolio, self.day
        for fault in bid_faults(bids, self.record, self.settings, [day]):
            if fault.strategy in strategies:
                raise WindbidError(
                    f"{portfolio}, {day}: {fault.cause}; the settings have changed, so run the day again"
                )
        bids = self.record.binding("bids", bids)
        if (bids := bids[bids["strategy"].isin(strategies)].reset_index(drop=True)).empty:
            errors = (each.cause for each in self.problems() if each.kind == "error")
            why = next(errors, "make them with `windbid run`")
            raise WindbidError(
                f"{portfolio} has no bids for {day} from {', '.join(strategies)}: {why}"
            )
        return bids

    def standing_late_bids(self, strategies: Sequence[str]) -> pd.DataFrame:
        late = self.record.binding("late_bids", self.rows("late_bids"))
        return late[late["strategy"].isin(strategies)]

    def submitting(self, strategy: str, now: int) -> Submitting:
        """All that the markets' own formats are made from."""
        whose = [self.portfolio, self.day]
        bids = self.standing_bids([strategy]).rename(columns={"quantity_mw": "trade_mw"})
        return Submitting(
            self.settings,
            self.portfolio,
            strategy,
            self.day,
            pd.concat([bids, self.standing_late_bids([strategy])], ignore_index=True),
            # Each portfolio's documents add to this table, so no answer would serve the next.
            self.read("exported_bids", OF_THE_DAY, whose),
            self.read(
                "stated_results", f"{OF_THE_DAY} AND document_kind = 'acknowledgement'", whose
            ),
            self.read("auction_lists", "delivery_date = ?", [self.day]),
            now,
        )


def day_tables(
    read: Read, settings: Settings, portfolio: str, day: date, strategies: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Schedules are there only once the market has cleared."""
    stored = StoredDay(read, settings, portfolio, day)
    rules, problems = settings.market_of(portfolio).rules_on(day), stored.problems()
    bids, schedules = stored.standing_bids(strategies), stored.rows("schedules")
    schedules = schedules[schedules["strategy"].isin(strategies)].reset_index(drop=True)
    bids["note"] = [_note(settings, portfolio, each, problems) for each in bids["strategy"]]
    bids["chosen"] = bids["strategy"] == settings.chosen_strategy(portfolio)
    found = {"bids": _as_traded(bids, rules)}
    if len(schedules):
        for traded in ("energy_mw", "intraday_mw"):
            schedules[traded] = _to_step(schedules[traded], rules.products[rules.energy].step_mw)
        found["schedules"] = schedules
    late = stored.standing_late_bids(strategies)
    if len(late := late[late["trade_mw"] != 0]):
        found["late_bids"] = late
    return {table: _in_local_time(rows, rules.timezone) for table, rows in found.items()}


def _as_traded(bids: pd.DataFrame, rules: DayRules) -> pd.DataFrame:
    steps = bids["product"].map({name: each.step_mw for name, each in rules.products.items()})
    direction = bids["product"].map({name: each.direction for name, each in rules.products.items()})
    return bids.assign(
        quantity_mw=_to_step(bids["quantity_mw"], steps.fillna(1e-3)),
        direction=direction,
        price_unit=bids["currency"] + np.where(direction == "energy", "/MWh", "/MW/h"),
    )[[*WHOSE, *BID_COLUMNS]]


def _in_local_time(rows: pd.DataFrame, zone: str) -> pd.DataFrame:
    local = {name: rows[name].dt.tz_convert(zone) for name in rows.columns if name.endswith("_utc")}
    rows = rows.assign(**local, delivery_date=rows["delivery_date"].dt.date)
    return rows.rename(columns=lambda name: name.removesuffix("_utc"))


def _note(settings: Settings, portfolio: str, strategy: str, problems: list[Problem]) -> str:
    """The portfolio's note, and each fallback that a strategy's bids rest on."""
    others = set(settings.portfolios[portfolio].strategies) - {strategy}
    fallbacks = [p.cause for p in problems if p.kind == "fallback" and p.strategy not in others]
    return "; ".join(filter(None, [settings.portfolios[portfolio].note, *dict.fromkeys(fallbacks)]))


def _to_step(values_mw: "pd.Series[float]", step_mw: Any) -> "pd.Series[float]":
    rounded: pd.Series[float] = ((values_mw / step_mw).round() * step_mw).round(6) + 0.0
    return rounded
