"""The state that a past day was run on, so that a change makes due only what it touches.

A day has one stamp for what its strategies share: the code, the settings, the input and the forecasts.
Each strategy has another, for its options or code and its own rows.
"""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from functools import cache

from resources.lake.store import Lake, code_version
from windbid.days import DAY, EPOCH, days_between
from windbid.settings.home import Settings
from windbid.steps.setpoints import SIGNAL_SPAN
from windbid.tables.registry import TABLES

INPUTS = (
    "market_prices",
    "available_power",
    "availability",
    "supplied_forecasts",
    "other_forecasts",
    "wind_forecasts",
)
"""Forecasts learn from these, so a day rests on all that came before it."""
NEARBY = {
    "wind_conditions": "true",
    "met_mast": "true",
    "regd_signal": "true",
    "neso": "series = 'frequency'",
}
"""A day rests on just these rows, of the days around it. The rest of NESO's come through `INPUTS`."""
AROUND = range(-3, 2)
WATCHED = *INPUTS, *NEARBY, "wake_power_table"
RESULTS = [
    name
    for name, spec in TABLES.items()
    if {"portfolio", "delivery_date"} <= set(spec.columns) and name not in WATCHED
]
SHARED, ON_DEMAND = "shared", "on demand"
"""The second is for the tables that are made only if some strategy needs them."""
Stamp = dict[str, str]
"""Beside those two, a part for each portfolio and strategy."""


def sums_by_day(
    lake: Lake, tables: Iterable[str], where: str, days: Sequence[date]
) -> dict[date, int]:
    if not (used := sorted(lake.written().intersection(tables))):
        return {}
    parts = (f"SELECT delivery_date, hash(t) AS h FROM {name} t WHERE {where}" for name in used)
    sums = f"SELECT delivery_date, sum(h) FROM ({' UNION ALL '.join(parts)}) GROUP BY 1"
    return dict(lake.sql.execute(sums, list(days)).fetchall())


def input_stamps(lake: Lake, settings: Settings, days: Sequence[date]) -> dict[date, str]:
    durations = sums_by_day(lake, ["neso"], "delivery_date < $1", [EPOCH + timedelta(2)])
    shared = (
        code_version(),
        settings.shared_digest(),
        lake.version("wake_power_table"),
        sum(durations.values()),
    )
    sums = sums_by_day(lake, INPUTS, "delivery_date <= $1", [days[-1] + timedelta(1)])
    nearby, signals = _nearby_sums(lake, days), _signal_sums(lake, days)
    total, stamps = sum(each for day, each in sums.items() if day <= days[0]), {}
    for day in days_between(days[0], days[-1]):
        total += sums.get(day + timedelta(1), 0)
        around = sum(nearby[day + timedelta(n)] for n in AROUND)
        stamps[day] = repr((shared, total, around, signals(day) if _regulates(settings) else 0))
    return stamps


def _regulates(settings: Settings) -> bool:
    return any(each.regulation for each in settings.portfolios.values())


def _nearby_sums(lake: Lake, days: Sequence[date]) -> Counter[date]:
    span, sums = [days[0] + timedelta(AROUND[0]), days[-1] + timedelta(AROUND[-1])], Counter[date]()
    for table, rows in NEARBY.items():
        sums.update(sums_by_day(lake, [table], f"{rows} AND delivery_date BETWEEN $1 AND $2", span))
    return sums


def _signal_sums(lake: Lake, days: Sequence[date]) -> Callable[[date], int]:
    """Set-points are planned on the last days of signal before their own, however old those are."""
    reach = timedelta(SIGNAL_SPAN // DAY + 2)

    @cache
    def sums() -> dict[date, int]:
        latest = (
            "(SELECT coalesce(max(delivery_date), $1) FROM regd_signal WHERE delivery_date < $1)"
        )
        where = f"delivery_date BETWEEN {latest} - {reach.days} AND $2"
        return sums_by_day(lake, ["regd_signal"], where, [days[0], days[-1]])

    def before(day: date) -> int:
        last = max((each for each in sums() if each < day), default=day)
        return sum(value for each, value in sums().items() if last - reach <= each <= last)

    return before


def part_of(portfolio: str, strategy: str) -> str:
    return json.dumps([portfolio, strategy])


def day_stamps(lake: Lake, settings: Settings, inputs: Mapping[date, str]) -> dict[date, Stamp]:
    own = {
        part_of(name, label): settings.strategy_digest(name, label)
        for name, portfolio in settings.portfolios.items()
        for label in portfolio.strategies
    }
    needs = [
        (
            settings.uses_scenarios(name),
            settings.looks_an_hour_ahead(name),
            settings.optimises(name),
        )
        for name in settings.portfolios
    ]
    results, stamps = _result_sums(lake, min(inputs), max(inputs)), {}
    for day, stamp in inputs.items():
        parts = {SHARED: stamp, ON_DEMAND: repr(needs), **own}
        stamps[day] = {
            part: hashlib.sha256(f"{parts.get(part)} {results[day][part]}".encode()).hexdigest()[
                :16
            ]
            for part in sorted({*parts, *results[day]})
        }
    return stamps


def _result_sums(lake: Lake, first: date, last: date) -> dict[date, Counter[str]]:
    sums = defaultdict[date, Counter[str]](Counter)
    parts = [
        f"SELECT delivery_date, portfolio, {'strategy' if 'strategy' in TABLES[name].columns else 'NULL'}, "
        f"sum(hash(t)) FROM {name} t WHERE delivery_date BETWEEN $1 AND $2 GROUP BY ALL"
        for name in sorted(lake.written().intersection(RESULTS))
    ]
    if parts:
        for day, portfolio, strategy, total in lake.sql.execute(
            " UNION ALL ".join(parts), [first, last]
        ).fetchall():
            sums[day][SHARED if strategy is None else part_of(portfolio, strategy)] += total
    return sums
