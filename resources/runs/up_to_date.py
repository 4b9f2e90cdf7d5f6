"""Which past days are up to date, so that a backfill can skip them and revisions are settled."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import pandas as pd

from resources.lake.store import Lake, Provenance
from resources.lake.versions import latest
from resources.runs.stamps import (
    ON_DEMAND,
    SHARED,
    WATCHED,
    InputState,
    day_stamps,
    part_of,
    sums_by_day,
)
from windbid.days import days_between, today
from windbid.settings.home import Settings
from windbid.steps.market_prices import LONGEST_PRICE_DAYS
from windbid.steps.rows import SETTLING_DAYS
from windbid.tables.registry import TABLES

OUTCOMES = "market_prices", "available_power", "real_awards"
PARTLY_RUN = {"some of its tables": "run since"}
MADE_ON_DEMAND = "scenarios", "hour_ahead_forecasts", "forecast_scores"


@dataclass
class Due:
    """What is left to do on some days."""

    whole: set[date] = field(default_factory=set)
    partly: set[date] = field(default_factory=set)
    """The days on which only some strategies have changed."""
    strategies: set[tuple[str, str]] = field(default_factory=set)
    """Those, with their portfolios."""
    needs_changed: bool = False
    unused: set[str] = field(default_factory=set)
    """Skipped, since even an asset without rows costs Dagster an event for each day."""

    def days_of(self, table: str) -> set[date]:
        is_theirs = "strategy" in TABLES[table].columns and table not in self.unused
        is_touched = is_theirs or (self.needs_changed and table in MADE_ON_DEMAND)
        return self.whole | self.partly if is_touched else self.whole


def _past(days: Sequence[date]) -> list[date]:
    """Recent days are never finished, since what is merely late turns into an error with time."""
    return [day for day in days if day < today() - timedelta(SETTLING_DAYS)]


def unfinished(lake: Lake, settings: Settings, days: Sequence[date]) -> Due:
    stored, due = _stored(lake, "finished_days"), Due()
    candidates = [day for day in _past(days) if stored.get(day, "").startswith("{")]
    stamps = (
        day_stamps(lake, settings, InputState(lake, settings, candidates).stamps())
        if candidates
        else {}
    )
    due.whole = set(days) - set(candidates)
    for day in candidates:
        then, now = json.loads(stored[day]), stamps[day]
        changed = {part for part in {*then, *now} if then.get(part) != now.get(part)}
        if SHARED in changed:
            due.whole.add(day)
        elif changed:
            due.partly.add(day)
            due.strategies.update(tuple(json.loads(part)) for part in changed - {ON_DEMAND})
            due.needs_changed |= ON_DEMAND in changed
    due.unused = unused_tables(settings, {name for name, _ in due.strategies}, due.partly)
    return due


def unused_tables(settings: Settings, names: set[str], days: set[date]) -> set[str]:
    """The tables in which no strategy of these portfolios has a row on these days."""
    if not names.issubset(settings.portfolios):
        return set()
    portfolios = [settings.portfolios[name] for name in names]
    rules = (settings.market_of(name).rules_on(day) for name in names for day in days)
    is_used = {
        "late_bids": any(each.intraday or each.balancing for each in rules),
        "setpoints": any(each.regulation for each in portfolios),
        "delivery_proof": any(each.storage for each in portfolios),
    }
    return {table for table, used in is_used.items() if not used}


def _outcome_stamps(lake: Lake, first: date, last: date) -> dict[date, str]:
    """The prices and outturn of each day that has a record of bids."""
    if lake.version("bid_record") is None:
        return {}
    where = "delivery_date BETWEEN $1 AND $2"
    recorded = lake.ask(
        f"SELECT DISTINCT delivery_date FROM bid_record WHERE {where}", [first, last]
    )
    days = sorted(day for (day,) in recorded)
    sums = sums_by_day(lake, OUTCOMES, where, [first, last])
    # A price for a month is dated on its first day.
    long = sums_by_day(
        lake,
        ["market_prices"],
        "end_utc - start_utc > INTERVAL 25 HOUR AND delivery_date <= $1",
        [last],
    )
    return {
        day: repr(
            (sums.get(day), sum(long.get(day - timedelta(n), 0) for n in range(LONGEST_PRICE_DAYS)))
        )
        for day in days
    }


def revised(lake: Lake, first: date, last: date) -> list[date]:
    """The days of the record whose prices or outturn have arrived or changed since they were settled."""
    stored = _stored(lake, "settled_days")
    return [
        day for day, stamp in _outcome_stamps(lake, first, last).items() if stored.get(day) != stamp
    ]


def _stored(lake: Lake, table: str) -> dict[date, str]:
    return dict(lake.ask(f"SELECT delivery_date, stamp FROM {table}"))


class RunDays:
    """Which of one run's days to compute, and the marking of them once they are."""

    def __init__(self, lake: Lake, settings: Settings, days: list[date], *, skip: bool) -> None:
        self._lake, self._settings, self._days = lake, settings, days
        self._over = [day for day in days if day < today()]
        self._take_stamps()
        self._outcomes = _outcome_stamps(lake, days[0], days[-1]) if days else {}
        self._due = Due(set() if skip else set(days))
        self._judged_on: dict[str, int] | None = None
        self.refreshed: set[str] = set()
        """The tables that the run has brought up to date, though they are not among its assets."""

    def _take_stamps(self) -> None:
        """Before any work on them: if another run changes the input meanwhile, the days are due again."""
        self._lake.changed_here.clear()
        self._inputs: dict[date, str] = {}
        self._parts: dict[tuple[str, date], str] = {}
        self._version = latest(self._lake)
        if self._over:
            state, past = InputState(self._lake, self._settings, self._over), set(_past(self._over))
            self._inputs = {day: stamp for day, stamp in state.stamps().items() if day in past}
            self._parts = {
                (name, day): json.dumps(state.parts(name, day))
                for name in self._settings.portfolios
                for day in self._over
            }

    def due(self, table: str) -> list[date]:
        """From the table's first unfinished day to its last. The run may ingest, and so add to them."""
        if self._lake.changed_here.intersection([*WATCHED, "real_awards"]):
            self._take_stamps()
        if len(self._due.whole) < len(self._days):
            versions = self._lake.versions(WATCHED)
            if versions != self._judged_on:
                found = unfinished(self._lake, self._settings, self._days)
                self._due = replace(found, whole=found.whole | self._due.whole)
                self._judged_on = versions
        days = self._due.days_of(table)
        return days_between(min(days), max(days)) if days else []

    def only(self, table: str) -> set[tuple[str, str]] | None:
        """The portfolios' strategies to compute, if the others' rows are up to date."""
        has_strategies = "strategy" in TABLES[table].columns
        return self._due.strategies if has_strategies and not self._due.whole else None

    def mark_finished(self, tables: Iterable[str], passed: Collection[str | None]) -> None:
        """Only if the run has been through all the tables that had something due."""
        if not (self._over and passed):
            return
        if any(each not in passed and self.due(each) for each in tables):
            self._mark_made((), is_whole=False)
            return
        self._mark_made(self._parts)
        if not self._inputs:
            return
        stamps = day_stamps(self._lake, self._settings, self._inputs)
        for day, portfolio, strategy in self._errors():
            if day in stamps:
                stamps[day].pop(SHARED if strategy is None else part_of(portfolio, strategy), None)
        self._mark(
            "finished_days", list(stamps), {day: json.dumps(each) for day, each in stamps.items()}
        )

    def mark_settled(self) -> None:
        if self._outcomes and self._over:  # recorded bids stand, so their day is whole once settled
            record = self._lake.ask(
                "SELECT DISTINCT portfolio, delivery_date FROM bid_record "
                "WHERE delivery_date BETWEEN ? AND ?",
                [self._over[0], self._over[-1]],
            )
            self._mark_made(self._parts.keys() & set(record), is_whole=False)
        if self._outcomes:
            faulty = {day for day, *_ in self._errors()}
            good = {day: stamp for day, stamp in self._outcomes.items() if day not in faulty}
            self._mark("settled_days", list(self._outcomes), good)

    def _mark_made(self, whose: Iterable[tuple[str, date]], *, is_whole: bool = True) -> None:
        """A day that failed and keeps older rows keeps its older stamp too.

        A stale day of which only some tables were run stays stale, even if the change is undone.
        """
        span = [self._over[0], self._over[-1]]
        failed = self._lake.ask(
            "SELECT DISTINCT portfolio, delivery_date FROM problems WHERE kind <> 'fallback' AND asset IN "
            "('ledger', 'settlements') AND delivery_date BETWEEN $1 AND $2 AND (portfolio, delivery_date) IN "
            "(SELECT (portfolio, delivery_date) FROM settlements WHERE delivery_date BETWEEN $1 AND $2)",
            span,
        )
        keeping = set(failed)
        stored = self._lake.read_days("made_days", *span)
        before = {(name, day.date()): rest for name, day, *rest in stored.to_numpy()}
        made = {each: rest for each, rest in before.items() if not is_whole or each in keeping}
        for each, (stamp, version) in made.items():
            if not is_whole and stamp != self._parts.get(each):
                made[each] = [json.dumps(json.loads(stamp) | PARTLY_RUN), version]
        for each in whose:
            is_same = each in before and before[each][0] == self._parts[each]
            if each not in keeping or each not in before:
                made[each] = before[each] if is_same else [self._parts[each], self._version]
        if made != before:
            rows = pd.DataFrame(
                [(*each, *rest) for each, rest in made.items()], columns=stored.columns
            )
            rows["delivery_date"] = pd.to_datetime(rows["delivery_date"])
            self._lake.replace("made_days", rows, Provenance("", ""), {"delivery_date": self._over})

    def _errors(self) -> list[tuple[date, str, str | None]]:
        """What had an error stays due, as its cause may lie outside the lake."""
        found = "SELECT delivery_date, portfolio, strategy FROM problems WHERE kind = 'error'"
        return self._lake.ask(found)

    def _mark(self, table: str, days: list[date], stamps: Mapping[date, str]) -> None:
        rows = pd.DataFrame(
            {"delivery_date": pd.to_datetime(list(stamps)), "stamp": list(stamps.values())}
        )
        self._lake.replace(table, rows, Provenance("", ""), {"delivery_date": days})
