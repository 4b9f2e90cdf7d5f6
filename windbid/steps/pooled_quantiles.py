"""The `pooled_quantiles` table: the low quantiles of each portfolio's total."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import pandas as pd

from windbid.arrays import Floats
from windbid.forecasts.pooling import POOLED, convolved_mw, learnt_mw, patterns, summed_mw
from windbid.forecasts.power_outlook import site_quantiles
from windbid.settings.home import Settings
from windbid.steps.forecast_models import ModelStore, stored_dependence
from windbid.steps.forecast_quantiles import quantile_rows
from windbid.steps.rows import DailyRows, DayGroups


def pool_sites(
    forecast_quantiles: pd.DataFrame, store: ModelStore, settings: Settings, days: Sequence[date]
) -> DailyRows:
    """All three ways for a portfolio of several sites; for one site, its own quantiles as `sum`."""
    forecasts, result = DayGroups("forecast_quantiles", forecast_quantiles), DailyRows()

    @lru_cache(maxsize=1)
    def past(name: str, month: date, sites: int) -> tuple[Floats, Floats]:
        ranks, calibration = stored_dependence(store, name, month, sites)
        return patterns(ranks), calibration

    for name, portfolio, rules in settings.portfolio_days(days):
        with result.attempt(name, rules.day) as rows:
            day = forecasts.require(name, rules.day)
            sites = [site_quantiles(day, site, rules) for site in portfolio.sites]
            ways = {"sum": summed_mw(sites)}
            if len(sites) > 1:
                ways["convolution"] = convolved_mw(sites)
                ways["learnt"] = learnt_mw(sites, *past(name, rules.day.replace(day=1), len(sites)))
            for way, quantile_mw in ways.items():
                rows.append(
                    {
                        "pooling": way,
                        **quantile_rows(rules, POOLED, quantile_mw),
                        "known_at": rules.first_gate,
                    }
                )
    return result
