"""The state that a past day was run on, so that a change makes due only what it touches.

A day has one stamp for what its strategies share: the code, the settings, the input and the forecasts.
Each strategy has another, for its options or code and its own rows. A portfolio's day has a third, in
named parts, which says whether it is stale and why.
"""

import hashlib
import json
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from functools import cache
from itertools import accumulate

from resources.lake.store import Lake, code_version
from windbid.days import DAY, DELIVERY_ZONE, EPOCH, days_between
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
    "measured_charge",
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
    if {"portfolio", "delivery_date"} <= set(spec.columns)
    and name not in (*WATCHED, "made_days", "order_basis")
]
FARMS, FILE_COLUMNS = "its farm files", ("portfolio", "path", "sha256")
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
    return dict(lake.ask(sums, list(days)))


class InputState:
    """Sums of the hashes of the input's rows, from which some days' stamps are made."""

    def __init__(self, lake: Lake, settings: Settings, days: Sequence[date]) -> None:
        self._settings, self._days = settings, days
        self._durations = sum(
            sums_by_day(lake, ["neso"], "delivery_date < $1", [EPOCH + timedelta(2)]).values()
        )
        self._wake_version = lake.version("wake_power_table")
        self._files = lake.read("home_files", "portfolio IS NOT NULL", columns=FILE_COLUMNS)
        self._sums = _input_sums(lake, days[-1] + timedelta(1))
        self._nearby, self._signals = _nearby_sums(lake, days), _signal_sums(lake, days)
        self._own = cache(self._own_parts)

    def stamps(self) -> dict[date, str]:
        """Each day's stamp for all portfolios together."""
        farms = [self._own(name).get(FARMS) for name in self._settings.portfolios]
        code, settings = code_version(), self._settings.shared_digest()
        shared, stamps = (code, settings, self._wake_version, self._durations, farms), {}
        for day in days_between(self._days[0], self._days[-1]):
            learnt = (each for (table, _), each in self._sums.items() if table in INPUTS)
            total = sum(each.until(day + timedelta(1)) for each in learnt)
            around = sum(self._nearby[day + timedelta(n)] for n in AROUND)
            signal = self._signals(day) if _regulates(self._settings) else 0
            stamps[day] = repr((shared, total, around, signal))
        return stamps

    def parts(self, name: str, day: date) -> dict[str, str]:
        """One portfolio's stamp, with a part for each thing that can change, named for the user."""
        portfolio, sums = self._settings.portfolios[name], dict[str, int]()
        # Input is dated by CET days, and a market's own day may reach into the next of those.
        last = day + timedelta(self._settings.market_of(name).day_zone != DELIVERY_ZONE)
        for table in INPUTS:
            owner = portfolio.market if table == "market_prices" else name
            sums[table] = self._sums[table, owner].until(last, with_forecasts_of_next=True)
        awards = self._sums["real_awards", name]
        sums["real_awards"] = awards.until(day) - awards.until(day - timedelta(1))
        if any(each.activation_series for each in self._settings.market_of(name).products.values()):
            sums["the activations' durations"] = self._durations
        if portfolio.regulation or portfolio.storage:
            around = days_between(day + timedelta(AROUND[0]), last)
            signal = self._signals(day) if portfolio.regulation else 0
            sums["the mast, signal or frequency"] = sum(self._nearby[n] for n in around) + signal
        hashed = {part: f"{total % 2**48:x}" for part, total in sums.items() if total}
        return self._own(name) | hashed

    def _own_parts(self, name: str) -> dict[str, str]:
        settings, files = self._settings, self._files
        parts = {"windbid": code_version(), "its settings": settings.portfolio_digest(name)}
        for label in settings.portfolios[name].strategies:
            parts[f"strategy {label}"] = settings.strategy_digest(name, label)
        farms = files["sha256"][(files["portfolio"] == name) & ~files["path"].str.endswith(".py")]
        return parts | ({FARMS: " ".join(farms.str[:12])} if len(farms) else {})


class _Running:
    """The running total of one table's rows for one owner, by day."""

    def __init__(self, rows: Sequence[tuple[date, int, int]] = ()) -> None:
        self._days = [day for day, *_ in rows]
        self._totals = list(accumulate((total for _, total, _ in rows), initial=0))
        self._forecasts = {day: early for day, _, early in rows}

    def until(self, day: date, *, with_forecasts_of_next: bool = False) -> int:
        early = self._forecasts.get(day + timedelta(1), 0) * with_forecasts_of_next
        return self._totals[bisect_right(self._days, day)] + early


def _input_sums(lake: Lake, last: date) -> dict[tuple[str, str], _Running]:
    """By table, and by portfolio or market."""
    found = defaultdict[tuple[str, str], list[tuple[date, int, int]]](list)
    for table in sorted(lake.written().intersection([*INPUTS, "real_awards"])):
        owner = "market" if table == "market_prices" else "portfolio"
        is_early = "known_at::DATE < delivery_date" if table.endswith("forecasts") else "false"
        for name, day, total, early in lake.ask(
            f"SELECT {owner}, delivery_date, sum(h), coalesce(sum(h) FILTER ({is_early}), 0) "
            f"FROM (SELECT *, hash(t) AS h FROM {table} t) GROUP BY 1, 2 ORDER BY 1, 2"
        ):
            if day <= last:  # all days are asked for, so that each step gets the same answer
                found[table, name].append((day, total, early))
    return defaultdict(_Running, {whose: _Running(rows) for whose, rows in found.items()})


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
        for day, portfolio, strategy, total in lake.ask(" UNION ALL ".join(parts), [first, last]):
            sums[day][SHARED if strategy is None else part_of(portfolio, strategy)] += total
    return sums
