"""The `forecast_quantiles` table: each site's power quantiles as known at the first gate."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats, select
from windbid.forecasts.error_model import QUANTILES
from windbid.forecasts.methods import SiteForecast
from windbid.forecasts.power_outlook import PowerOutlook, site_quantiles
from windbid.markets.model import DayRules
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.steps.forecast_models import Forecaster
from windbid.steps.rows import DailyRows, DayGroups


def forecast_power(forecaster: Forecaster, settings: Settings, days: Sequence[date]) -> DailyRows:
    """Quantiles for every site and period."""
    result = DailyRows()
    for name, portfolio, rules in settings.portfolio_days(days):
        if not portfolio.sites:
            result.problems.append(without_sites(name, rules.day))
            continue
        with result.attempt(name, rules.day) as rows:
            forecasts = forecaster.at(name, rules, rules.first_gate)
            result.problems += fallbacks(name, rules.day, forecasts)
            rows += forecast_rows(forecasts, rules, rules.first_gate)
    return result


def without_sites(name: str, day: date) -> Problem:
    """Storage alone needs no forecast, and so lets the run go on even if every other portfolio's fails."""
    return Problem(name, None, day, "kept", "it has no sites")


def fallbacks(name: str, day: date, forecasts: Mapping[str, SiteForecast]) -> list[Problem]:
    return [
        Problem(name, site, day, "fallback", f"site {site} {'; it '.join(each.flags)}")
        for site, each in forecasts.items()
        if each.flags
    ]


def forecast_rows(
    forecasts: Mapping[str, SiteForecast], rules: DayRules, gate: int
) -> list[dict[str, Any]]:
    return [
        {
            "site": site,
            **quantile_rows(rules, QUANTILES, forecast.quantile_mw),
            "point_mw": forecast.point_mw.repeat(len(QUANTILES)),
            "method": forecast.method,
            "known_at": gate,
            "ceiling_mw": np.repeat(forecast.ceiling_mw, len(QUANTILES)),
        }
        for site, forecast in forecasts.items()
    ]


def quantile_rows(rules: DayRules, levels: Floats, quantile_mw: Floats) -> dict[str, np.ndarray]:
    """The columns for an array with a row per period and a column per level."""
    return {
        "start_utc": rules.periods.start.repeat(len(levels)),
        "end_utc": rules.periods.end.repeat(len(levels)),
        "quantile": np.tile(levels, len(rules.periods)),
        "power_mw": quantile_mw.ravel().round(6),
    }


class ForecastBook:
    """The stored forecasts, ready to be asked for the newest at a gate."""

    def __init__(
        self, forecast_quantiles: pd.DataFrame, gate_forecasts: pd.DataFrame | None = None
    ) -> None:
        self._first = DayGroups("forecast_quantiles", forecast_quantiles)
        self._later = DayGroups(
            "gate_forecasts", pd.DataFrame() if gate_forecasts is None else gate_forecasts
        )

    def made_at(self, name: str, rules: DayRules, gate: int) -> int:
        """The gate at which the forecast that holds at this one was made."""
        later = self._later.get(name, rules.day)
        made = set(np.unique(later["known_at"])) if later else set()
        return max(
            (each for each in rules.forecast_gates if each <= gate and each in made),
            default=rules.first_gate,
        )

    def at(
        self, name: str, sites: Collection[str], rules: DayRules, gate: int
    ) -> list[PowerOutlook]:
        """Storage alone has one site that is always calm."""
        if not sites:
            return [PowerOutlook.certain(np.zeros(len(rules.periods)), ceiling_mw=0.0)]
        rows = self._first.require(name, rules.day)
        if (made_at := self.made_at(name, rules, gate)) != rules.first_gate:
            later = self._later.require(name, rules.day)
            rows = select(later, later["known_at"] == made_at)
        return [site_quantiles(rows, site, rules) for site in sites]
