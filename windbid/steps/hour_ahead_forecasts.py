"""The `hour_ahead_forecasts` table: each period's quantiles an hour before it starts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cache, lru_cache

import numpy as np

from windbid.arrays import Floats
from windbid.days import Periods
from windbid.errors import DayError
from windbid.forecasts.fitting import FittedModel
from windbid.forecasts.history import History
from windbid.forecasts.hour_ahead import LEAD, LEVELS, updated_mw
from windbid.forecasts.quantiles import SiteForecast, forecast_day
from windbid.forecasts.ranks import persistence
from windbid.settings.home import Settings
from windbid.steps.forecast_models import ModelStore, model_for
from windbid.steps.forecast_quantiles import quantile_rows
from windbid.steps.rows import DailyRows


def forecast_hour_ahead(
    history_of: Callable[[str], History],
    store: ModelStore,
    settings: Settings,
    days: Sequence[date],
    today: date,
) -> DailyRows:
    """For the portfolios that ask for it. Periods whose hour has not come keep the day's forecast."""
    history_of, result = cache(history_of), DailyRows()

    @lru_cache(maxsize=1)
    def fitted(name: str, month: date) -> tuple[FittedModel, Floats]:
        model = model_for(history_of(name), month, store)
        return model, persistence(model.past_ranks)

    @lru_cache(maxsize=2)
    def day_ahead(history: History, model: FittedModel, day: date) -> dict[str, SiteForecast]:
        rules = history.rules_on(day)
        return forecast_day(history, model, rules, rules.first_gate, live=day >= today)

    for name, portfolio, rules in settings.portfolio_days(days):
        if not (portfolio.hour_ahead or settings.rebids(portfolio)):
            continue
        with result.attempt(name, rules.day) as rows:
            history, eve = history_of(name), rules.day - timedelta(days=1)
            model, remains = fitted(name, rules.day.replace(day=1))
            by_day = {}
            with suppress(DayError):  # the first hours are updated by the evening before
                by_day[eve] = day_ahead(history, model, eve)
            by_day[rules.day] = day_ahead(history, model, rules.day)
            periods = Periods.joined([history.rules_on(day).periods for day in by_day])
            for site, persisting in zip(history.sites, remains, strict=True):
                older_mw = np.concatenate([each[site.name].quantile_mw for each in by_day.values()])
                newer_mw = updated_mw(periods, older_mw, site.outcome, persisting)
                columns = quantile_rows(rules, LEVELS, newer_mw[-len(rules.periods) :])
                rows.append({"site": site.name, **columns, "known_at": columns["start_utc"] - LEAD})
    return result
