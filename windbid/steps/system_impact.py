"""The `system_impact` table: each area and year, swept over the reserve share for both rules."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Instants
from windbid.days import HOUR, Periods, delivery_dates, instants
from windbid.settings.system import SystemStudy
from windbid.settlement.system_rule import SystemHours, remunerate, system_imbalance_mw
from windbid.sources import Lookup
from windbid.timeline import Timeline, timelines

RESERVE = "fcr_up_capacity_price"
SERIES = [
    *("wind_power", "wind_power_forecast", "load", "load_forecast"),
    *("net_import", "net_import_schedule", "up_regulation_volume", "down_regulation_volume"),
    *("day_ahead_price", "up_regulation_price", "down_regulation_price", RESERVE),
]
FEWEST_HOURS = 24 * 28
"""To fit the price on the wind share."""


def study_system(study: SystemStudy, lookup: Lookup) -> pd.DataFrame:
    """Hours that lack a series are left out, and `hours` says how many count."""
    areas = [*study.areas, study.reserve_area]
    found = pd.concat(lookup(source, areas, SERIES) for source in ("energinet", "nord_pool"))
    found = found[found["unit"].isin(["MW", "MWh"]) | found["unit"].str.startswith(study.currency)]
    if found.empty:
        return pd.DataFrame()
    # Volumes are energy per period, so a quarter-hour's counts four times as power.
    hours = (instants(found["end_utc"]) - instants(found["start_utc"])) / HOUR
    found = found.assign(value=found["value"] / np.where(found["unit"] == "MWh", hours, 1))
    start = np.unique(instants(found["start_utc"]) // HOUR * HOUR)
    lines, rows = timelines(found, ["area", "series"], "value"), []
    for area in study.areas:
        hourly = _hourly(lines, start, area, study.reserve_area)
        slope = price_slope(hourly)
        needed = hourly.dropna(subset=list(SystemHours.__annotations__))
        for year, part in needed.groupby("year"):
            shared = {"area": area, "year": year, "hours": len(part), "currency": study.currency}
            rows += [shared | row for row in _sweep(part, slope, study)]
    return pd.DataFrame(rows)


def _hourly(
    lines: dict[tuple[str, ...], Timeline], start: Instants, area: str, reserve_area: str
) -> pd.DataFrame:
    if (reserve_area, RESERVE) in lines:
        lines = {(area, RESERVE): lines[reserve_area, RESERVE]} | lines
    at = {
        name: lines[area, name].newest().mean_over(Periods(start, start + HOUR))
        if (area, name) in lines
        else np.full(len(start), np.nan)
        for name in SERIES
    }
    published_mw = np.abs(at["down_regulation_volume"]) - np.abs(at["up_regulation_volume"])
    computed_mw = system_imbalance_mw(
        at["wind_power"] - at["wind_power_forecast"],
        at["load"] - at["load_forecast"],
        at["net_import"] - at["net_import_schedule"],
    )
    imbalance_mw = np.where(np.isnan(computed_mw), published_mw, computed_mw)
    return pd.DataFrame(
        {
            "year": delivery_dates(start).year,
            "wind_mw": at["wind_power"],
            "forecast_mw": at["wind_power_forecast"],
            "imbalance_mw": imbalance_mw,
            "day_ahead_price": at["day_ahead_price"],
            "balancing_price": np.where(
                imbalance_mw < 0, at["up_regulation_price"], at["down_regulation_price"]
            ),
            "reserve_price": at[RESERVE],
            "load_mw": at["load_forecast"],
        }
    )


def price_slope(hourly: pd.DataFrame) -> tuple[float, float]:
    """The price's change per unit of wind share, by least squares, and the mean load behind it."""
    known = hourly[["forecast_mw", "load_mw", "day_ahead_price"]].dropna()
    known = known[known["load_mw"] > 0]
    share = known["forecast_mw"] / known["load_mw"]
    if len(known) < FEWEST_HOURS or share.std() == 0:
        return np.nan, np.nan
    return float(np.polyfit(share, known["day_ahead_price"], 1)[0]), float(known["load_mw"].mean())


def _reserves_mw(forecast_mw: Floats, share: float, threshold: float) -> dict[str, Floats]:
    highest_mw = forecast_mw.max()
    return {
        "proportional": share * forecast_mw,
        "constant": (forecast_mw - threshold * highest_mw).clip(0, share * highest_mw),
    }


def _sweep(
    part: pd.DataFrame, fitted: tuple[float, float], study: SystemStudy
) -> Iterator[dict[str, Any]]:
    hours = SystemHours(**{name: part[name].to_numpy() for name in SystemHours.__annotations__})
    slope, mean_load_mw = fitted
    load_mw = part["load_mw"].where(part["load_mw"] > 0, mean_load_mw).to_numpy()
    for share in dict.fromkeys(study.shares):
        for rule, reserve_mw in _reserves_mw(hours.forecast_mw, share, study.threshold).items():
            paid, change = (
                remunerate(hours, reserve_mw, study.penalty_share),
                -slope * reserve_mw / load_mw,
            )
            moved = replace(hours, day_ahead_price=hours.day_ahead_price + change)
            lost_mw = paid.missing_energy_mw + paid.missing_reserve_mw
            yield {
                "rule": rule,
                "reserve_share": share,
                "remuneration": paid.revenue.sum().round(2),
                "remuneration_at_new_price": remunerate(moved, reserve_mw, study.penalty_share)
                .revenue.sum()
                .round(2),
                "price_change": change.mean().round(4) + 0.0,
                "time_in_failure": (lost_mw > 1e-9).mean().round(6),
                "lost_load_mwh": lost_mw.sum().round(2),
                "lost_load_value": (study.penalty_share * lost_mw @ hours.balancing_price).round(2),
            }
