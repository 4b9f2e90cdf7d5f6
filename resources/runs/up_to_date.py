"""Which past days are up to date, so that a backfill can skip them and revisions are settled.

A day's stamp covers the code, the settings, all input up to the day after it, and its own results.
"""

import hashlib
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import pandas as pd

from resources.lake.store import Lake, Provenance, code_version
from windbid.days import days_between, today
from windbid.settings.home import Settings
from windbid.steps.market_prices import LONGEST_PRICE_DAYS
from windbid.steps.rows import SETTLING_DAYS
from windbid.tables.registry import TABLES

INPUTS = (
    "market_prices",
    "available_power",
    "availability",
    "supplied_forecasts",
    "other_forecasts",
    "wind_forecasts",
    "wind_conditions",
)
WHOLE_INPUTS = "met_mast", "regd_signal", "neso", "wake_power_table"
"""Too large to hash by day: any change to one makes every day due."""
OUTCOMES = "market_prices", "available_power"
RESULTS = [
    name
    for name, spec in TABLES.items()
    if {"portfolio", "delivery_date"} <= set(spec.columns) and name not in INPUTS
]


def _by_day(lake: Lake, tables: Sequence[str], where: str, days: list[date]) -> dict[date, int]:
    if not (used := sorted(lake.written().intersection(tables))):
        return {}
    parts = (f"SELECT delivery_date, hash(t) AS h FROM {name} t WHERE {where}" for name in used)
    sums = f"SELECT delivery_date, sum(h) FROM ({' UNION ALL '.join(parts)}) GROUP BY 1"
    return dict(lake.sql.execute(sums, days).fetchall())


def _input_stamps(lake: Lake, settings: Settings, days: Sequence[date]) -> dict[date, str]:
    shared = code_version(), settings.digest(), [lake.version(table) for table in WHOLE_INPUTS]
    sums = _by_day(lake, INPUTS, "delivery_date <= $1", [days[-1] + timedelta(1)])
    total, stamps = sum(each for day, each in sums.items() if day <= days[0]), {}
    for day in days_between(days[0], days[-1]):
        total += sums.get(day + timedelta(1), 0)
        stamps[day] = repr((shared, total))
    return stamps


def _stamps(lake: Lake, inputs: Mapping[date, str]) -> dict[date, str]:
    results = _by_day(lake, RESULTS, "delivery_date BETWEEN $1 AND $2", [min(inputs), max(inputs)])
    return {
        day: hashlib.sha256(f"{stamp} {results.get(day)}".encode()).hexdigest()[:16]
        for day, stamp in inputs.items()
    }


def _past(days: Sequence[date]) -> list[date]:
    """Recent days are never finished, since what is merely late turns into an error with time."""
    return [day for day in days if day < today() - timedelta(SETTLING_DAYS)]


def unfinished(lake: Lake, settings: Settings, days: Sequence[date]) -> list[date]:
    stored = _stored(lake, "finished_days")
    candidates = [day for day in _past(days) if day in stored]
    stamps = _stamps(lake, _input_stamps(lake, settings, candidates)) if candidates else {}
    return [day for day in days if day not in stamps or stamps[day] != stored.get(day)]


def _outcome_stamps(lake: Lake, first: date, last: date) -> dict[date, str]:
    """The prices and outturn of each day that has a record of bids."""
    if lake.version("bid_record") is None:
        return {}
    where = "delivery_date BETWEEN $1 AND $2"
    recorded = lake.sql.execute(
        f"SELECT DISTINCT delivery_date FROM bid_record WHERE {where}", [first, last]
    )
    days = sorted(day for (day,) in recorded.fetchall())
    sums = _by_day(lake, OUTCOMES, where, [first, last])
    # A price for a month is dated on its first day.
    long = _by_day(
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
    return dict(lake.sql.execute(f"SELECT delivery_date, stamp FROM {table}").fetchall())


class RunDays:
    """Which of one run's days to compute, and the marking of them once they are."""

    def __init__(self, lake: Lake, settings: Settings, days: list[date], *, skip: bool) -> None:
        self._lake, self._settings, self._days, self._skip = lake, settings, days, skip
        # Taken before any work: if input changes meanwhile, the days are simply due again.
        self._inputs = _input_stamps(lake, settings, past) if (past := _past(days)) else {}
        self._outcomes = _outcome_stamps(lake, days[0], days[-1]) if days else {}
        self._due: set[date] = set()
        self._judged_on: list[int | None] = []

    def due(self) -> list[date]:
        """From the first unfinished day to the last. The run itself may ingest, and so add to them."""
        if not self._skip:
            return self._days
        versions = [self._lake.version(table) for table in (*INPUTS, *WHOLE_INPUTS)]
        if versions != self._judged_on:
            self._due.update(unfinished(self._lake, self._settings, self._days))
            self._judged_on = versions
        return days_between(min(self._due), max(self._due)) if self._due else []

    def mark_finished(self) -> None:
        if self._inputs:
            self._mark("finished_days", _stamps(self._lake, self._inputs))

    def mark_settled(self) -> None:
        if self._outcomes:
            self._mark("settled_days", self._outcomes)

    def _mark(self, table: str, stamps: Mapping[date, str]) -> None:
        """A day with an error stays due, as its cause may lie outside the lake."""
        errors = self._lake.sql.execute("SELECT delivery_date FROM problems WHERE kind = 'error'")
        good = sorted(set(stamps) - {day for (day,) in errors.fetchall()})
        rows = pd.DataFrame(
            {"delivery_date": pd.to_datetime(good), "stamp": [stamps[day] for day in good]}
        )
        self._lake.replace(table, rows, Provenance("", ""), {"delivery_date": list(stamps)})
