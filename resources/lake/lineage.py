"""From stored rows back to the files that they rest on."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from resources.lake.store import Lake
from windbid.arrays import Mask
from windbid.days import END_OF_TIME, HOUR, MINUTE, instant_of, instants
from windbid.settings.home import Settings
from windbid.sources import SOURCES
from windbid.steps.needed_series import Need, needed_series
from windbid.strategies.base import GateStrategy
from windbid.strategies.perfect_forecast import PerfectForecast

BEFORE_THE_DAY = "forecast_quantiles", "pooled_quantiles", "price_forecasts", "scenarios", "bids"
"""These tables see only what was known by the eve's end, but for the bids of hindsight."""
WEATHER_AFTER = 6 * HOUR
"""A forecast also learns from the weather of the hours around each period."""
SERIES = """
SELECT file, area, series, min(start_utc) AS first_utc, max(end_utc) AS last_utc,
    min(known_at) AS known_from, max(known_at) AS known_until, max(snapshot_id) AS version
FROM lake.main.{source} GROUP BY ALL
"""


@dataclass(frozen=True)
class Lineage:
    """Of the lake as it stands. Give it a lake at a version to ask about that one."""

    lake: Lake
    settings: Settings

    @cached_property
    def _series(self) -> dict[str, pd.DataFrame]:
        return {
            source: self.lake.frame(SERIES.format(source=source))
            for source in sorted(self.lake.written().intersection(SOURCES))
        }

    def meeting(self, needs: Iterable[Need]) -> pd.DataFrame:
        """A row for each file, area and series that meets a need, with the table that takes it in."""
        parts = []
        for need in (each for each in needs if each.source in self._series):
            rows = self._series[need.source]
            labels = rows[["file", "area", "series"]].to_numpy()
            rows = rows[np.array([need.is_met_by(*each) for each in labels], bool)]
            parts.append(
                rows.assign(enters=need.table, file=f"inbox/{need.source}/" + rows["file"])
            )
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def files(self, table: str, name: str, day: date) -> pd.DataFrame:
        """The inbox's files behind a portfolio's rows, with the tables between."""
        ways = ways_to(table, table_inputs(self.lake))
        if (rows := self._behind(name, ways)).empty:
            return pd.DataFrame(columns=["file", "version"])
        files = (
            rows[self._is_seen(rows, table, name, day)]
            .groupby("file")
            .agg(
                through=("enters", partial(_through, ways)),
                first_utc=("first_utc", "min"),
                last_utc=("last_utc", "max"),
                known_from=("known_from", "min"),
                known_until=("known_until", "max"),
                version=("version", "max"),
            )
        )
        return files.reset_index()

    def lines(
        self, table: str, reads: Sequence[str], days: Sequence[date]
    ) -> dict[date, list[str]]:
        """The same in words for a table that is being made, with the newest file last."""
        ways = ways_to(table, table_inputs(self.lake) | {table: list(reads)})
        lines: dict[date, list[str]] = {}
        for name in self.settings.portfolios:
            if (rows := self._behind(name, ways)).empty:
                continue
            said = (
                f"{name}: "
                + rows["file"]
                + ", known from "
                + rows["known_from"].dt.strftime("%Y-%m-%d %H:%M UTC")
                + ", through "
                + rows["enters"].map(lambda entered: _through(ways, [entered]))
            ).to_numpy()
            is_first = ~rows.duplicated(["file", "enters"]).to_numpy()
            for day in days:
                is_shown = is_first & self._is_seen(rows, table, name, day)
                lines[day] = [*lines.get(day, ()), *said[is_shown]]
        return lines

    def _behind(self, name: str, ways: Mapping[str, list[str]]) -> pd.DataFrame:
        rows = self.meeting(n for n in needed_series(self.settings, name) if n.table in ways)
        return rows.sort_values(["version", "first_utc"]) if len(rows) else rows

    def _is_seen(self, rows: pd.DataFrame, table: str, name: str, day: date) -> Mask:
        portfolio, zone = self.settings.portfolios[name], self.settings.market_of(name).day_zone
        start, end = (instant_of(day + timedelta(n), zone=zone) for n in (0, 1))
        bridged = max((each.bridge_minutes for each in portfolio.sites.values()), default=0)
        after = {"wind_forecasts": WEATHER_AFTER, "available_power": bridged * MINUTE}
        last = end + np.array([after.get(each, 0) for each in rows["enters"]])
        has_hindsight = table == "bids" and any(
            isinstance(each, PerfectForecast) or not isinstance(each, GateStrategy)
            for each in map(self.settings.strategy, portfolio.strategies)
        )
        known_by = start if table in BEFORE_THE_DAY and not has_hindsight else END_OF_TIME
        first, known = instants(rows["first_utc"]), instants(rows["known_from"])
        return np.asarray((first < last) & (known < known_by))


def _through(ways: Mapping[str, list[str]], entered: Iterable[str]) -> str:
    between = {each for table in entered for each in ways[table]}
    return " > ".join(sorted(between, key=lambda each: (-len(ways[each]), each)))


def table_inputs(lake: Lake) -> dict[str, list[str]]:
    """The tables that each written table is made from, as its newest version states them."""
    newest = lake.ask(
        f"SELECT commit_message, arg_max(commit_extra_info, snapshot_id) FROM {lake.catalog.snapshots} "
        "WHERE commit_message IS NOT NULL AND commit_extra_info NOT LIKE '%\"inputs\": {}%' GROUP BY 1"
    )
    return {table: list(json.loads(info)["inputs"]) for table, info in newest}


def ways_to(table: str, inputs: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """For the table and each before it: itself, and all that lie between it and the table."""

    @cache
    def before(name: str) -> frozenset[str]:
        return frozenset({name}).union(*map(before, inputs.get(name, ())))

    upstream = before(table)
    return {each: [later for later in upstream if each in before(later)] for each in upstream}
