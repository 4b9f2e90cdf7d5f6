"""Sums over source tables that are too large to load, done inside the lake."""

import json
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any
from urllib.parse import unquote

import pandas as pd

from resources.lake.store import Lake
from windbid.days import delivery_dates, describe_days, instants, today
from windbid.masts.flags import PLAUSIBLE
from windbid.settings.home import Settings
from windbid.steps.site_power import LEARNT_FROM


def mast_moments(lake: Lake) -> pd.DataFrame:
    """Each sensor's readings reduced to ten-minute moments. Longer periods stay as they are."""
    lake.versions_read["met_mast"] = lake.version("met_mast")
    limits = ", ".join(f"('{series}', {most})" for series, most in PLAUSIBLE.items())
    return lake.frame(
        f"""
            WITH readings AS (
                SELECT area AS sensor, series, value, value BETWEEN 0 AND most AS plausible,
                    epoch_us(start_utc) AS first, epoch_us(end_utc) AS last,
                    last - first >= 600000000 AS whole,
                    if(whole, first, first - first % 600000000) AS start,
                    if(whole, last, start + 600000000) AS "end"
                FROM met_mast JOIN (VALUES {limits}) limits(series, most) USING (series)
            )
            SELECT sensor, series, start, "end",
                sum(last - first) / ("end" - start) AS coverage,
                bool_and(plausible) AS plausible,
                count(*) AS samples,
                round(favg(value), 9) AS mean,
                round(favg(value * value), 9) AS mean_square,
                round(favg(sin(radians(value))), 12) AS east,
                round(favg(cos(radians(value))), 12) AS north
            FROM readings GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3
            """
    )


def series_gaps(lake: Lake, source: str) -> list[tuple[Any, ...]]:
    """For each series with holes: area, series, their number, their hours and the first one."""
    return lake.ask(
        f"""
        SELECT area, series, count(*), sum(epoch(start_utc) - epoch(reached)) / 3600,
            epoch_us(min(reached))
        FROM (
            SELECT area, series, start_utc, max(end_utc) OVER (
                PARTITION BY area, series, unit ORDER BY start_utc
                ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
            ) AS reached
            FROM (
                -- A day without holes counts as one row, which keeps fast series cheap.
                WITH days AS (
                    SELECT area, series, unit, delivery_date, min(start_utc) AS start_utc,
                        max(end_utc) AS end_utc, count(issued_at) = 0 AND
                        sum(epoch_us(end_utc) - epoch_us(start_utc))
                            = epoch_us(max(end_utc)) - epoch_us(min(start_utc)) AS unbroken
                    FROM {source} WHERE unit <> 'flag' GROUP BY 1, 2, 3, 4
                )
                SELECT area, series, unit, start_utc, end_utc FROM days WHERE unbroken
                UNION ALL
                SELECT area, series, unit, start_utc, end_utc FROM {source}
                SEMI JOIN (FROM days WHERE NOT unbroken) USING (area, series, unit, delivery_date)
            )
        )
        WHERE start_utc > reached GROUP BY 1, 2 ORDER BY 4 DESC, 1, 2
        """
    )


def newest_instant(lake: Lake, source: str) -> int | None:
    found = lake.ask(f"SELECT epoch_us(max(end_utc)) FROM {source} WHERE unit <> 'flag'")
    newest: int | None = found[0][0]
    return newest


def share_below(
    lake: Lake, portfolio: str, pooling: str, level: float, sites: int
) -> tuple[float, int]:
    """How often the total was below a pooled quantile in its last 90 days, and on how many days."""
    ((share, days),) = lake.ask(
        """
        WITH promised AS (
            FROM pooled_quantiles WHERE portfolio = $1 AND pooling = $2 AND quantile = $3
            QUALIFY delivery_date > max(delivery_date) OVER () - 90
        ), by_site AS (
            SELECT p.start_utc, p.delivery_date, p.power_mw, avg(a.power_mw) AS site_mw
            FROM promised p JOIN available_power a USING (portfolio, delivery_date)
            WHERE a.start_utc < p.end_utc AND a.end_utc > p.start_utc AND list_contains($5, a.method)
            GROUP BY 1, 2, 3, a.site
        )
        SELECT avg(below::INT), count(DISTINCT delivery_date) FROM (
            SELECT delivery_date, sum(site_mw) < power_mw AS below FROM by_site
            GROUP BY start_utc, delivery_date, power_mw HAVING count(*) = $4
        )
        """,
        [portfolio, pooling, float(level), sites, LEARNT_FROM],
    )
    return share or 0.0, days


def forecast_arrivals(lake: Lake, first: date, last: date) -> pd.DataFrame:
    """For each portfolio and day, the moments at which a forecast or an outage became known."""
    tables = "supplied_forecasts", "other_forecasts", "wind_forecasts"
    where, columns = "delivery_date BETWEEN ? AND ?", ["portfolio", "delivery_date", "known_at"]
    arrivals = [lake.read(table, where, [first, last], columns) for table in tables]
    # An outage is dated by its announcement or its start, and may reach any later day.
    outages = lake.read("availability", "known_at >= ?", [first - timedelta(2)], columns)
    eves = delivery_dates(instants(outages["known_at"]))
    return pd.concat(
        [*arrivals, outages.assign(delivery_date=eves + timedelta(1))]
    ).drop_duplicates()


def metered_areas(lake: Lake) -> dict[str, set[str]]:
    """For each folder of `inbox/production`, the areas that its files have power for, even blank."""
    found: dict[str, set[str]] = {}
    if lake.version("production") is not None:
        sql = "SELECT DISTINCT split_part(file, '/', 1), area FROM production WHERE series = 'wind_power'"
        for folder, area in lake.ask(sql):
            found.setdefault(unquote(folder), set()).add(area)
        sql = "SELECT DISTINCT split_part(file, '/', 1), contents FROM input_files WHERE source = ?"
        for folder, contents in lake.ask(sql, ["production"]):
            if (site := unquote(folder)) in found:  # a blank meter of the whole site is no turbine
                found[site] |= set(json.loads(contents or "{}").get("wind_power", ())) - {site}
    return found


def days_without_input(lake: Lake, settings: Settings, days: Sequence[date]) -> Iterator[str]:
    """For a range of days, how many lack each kind of input altogether."""

    def covered(table: str, column: str, value: str) -> set[date]:
        where = f"{column} = ? AND delivery_date BETWEEN ? AND ?"
        found = f"SELECT DISTINCT delivery_date FROM {table} WHERE {where}"
        return {day for (day,) in lake.ask(found, [value, days[0], days[-1]])}

    for name, portfolio in settings.portfolios.items() if len(days) > 1 else ():
        have = {}
        if portfolio.sites:
            supplied = covered("supplied_forecasts", "portfolio", name)
            have["forecast"] = supplied | covered("wind_forecasts", "portfolio", name)
        if portfolio.settle_on != "nothing":
            have["prices"] = covered("market_prices", "market", portfolio.market)
        if portfolio.sites and portfolio.settle_on == "outturn":
            have["production"] = covered("available_power", "portfolio", name)
        past = {day for day in days if day < today() and day not in portfolio.skip_days}
        for kind, there in have.items():
            if lacking := past - there:
                count = f"{len(lacking)} of the {len(days)} days"
                yield f"{name}: {count} have no {kind}: {describe_days(lacking, 3)}"
