"""The `forecast_quantiles` table: each site's power quantiles as known at the first gate."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, lru_cache

import numpy as np

from windbid.arrays import Floats
from windbid.forecasts.error_model import QUANTILES
from windbid.forecasts.history import History
from windbid.forecasts.quantiles import forecast_day
from windbid.markets.model import DayRules
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.steps.forecast_models import ModelStore, model_for
from windbid.steps.rows import DailyRows


def forecast_power(
    history_of: Callable[[str], History],
    store: ModelStore,
    settings: Settings,
    days: Sequence[date],
    today: date,
) -> DailyRows:
    """Quantiles for every site and period. Models are fitted for each calendar month, and stored."""
    history_of = cache(history_of)
    model = lru_cache(maxsize=1)(lambda name, month: model_for(history_of(name), month, store))
    result = DailyRows()
    for name, _, rules in settings.portfolio_days(days):
        with result.attempt(name, rules.day) as rows:
            fitted = model(name, rules.day.replace(day=1))
            for site, forecast in forecast_day(
                history_of(name), fitted, rules, rules.first_gate, live=rules.day >= today
            ).items():
                if forecast.fallback_cause:
                    cause = f"site {site} fell back on its climate: {forecast.fallback_cause}"
                    result.problems.append(Problem(name, site, rules.day, "fallback", cause))
                rows.append(
                    {
                        "site": site,
                        **quantile_rows(rules, QUANTILES, forecast.quantile_mw),
                        "point_mw": forecast.point_mw.repeat(len(QUANTILES)),
                        "method": forecast.method,
                        "known_at": rules.first_gate,
                    }
                )
    return result


def quantile_rows(rules: DayRules, levels: Floats, quantile_mw: Floats) -> dict[str, np.ndarray]:
    """The columns for an array with a row per period and a column per level."""
    return {
        "start_utc": rules.periods.start.repeat(len(levels)),
        "end_utc": rules.periods.end.repeat(len(levels)),
        "quantile": np.tile(levels, len(rules.periods)),
        "power_mw": quantile_mw.ravel().round(6),
    }
