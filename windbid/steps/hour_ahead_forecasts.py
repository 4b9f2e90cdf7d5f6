"""The `hour_ahead_forecasts` table: each period's quantiles an hour before it starts."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from windbid.arrays import Floats
from windbid.days import Periods
from windbid.errors import DayError
from windbid.forecasts.fitting import FittedModel
from windbid.forecasts.hour_ahead import LEAD, LEVELS, last_forecast_gate, updated_mw
from windbid.forecasts.plant import Plant
from windbid.forecasts.ranks import persistence
from windbid.settings.home import Settings
from windbid.steps.forecast_models import Forecaster
from windbid.steps.forecast_quantiles import quantile_rows
from windbid.steps.rows import DailyRows


def forecast_hour_ahead(
    forecaster: Forecaster, settings: Settings, days: Sequence[date]
) -> DailyRows:
    """For the portfolios that ask for it. Periods whose hour has not come keep the day's forecast."""
    result, persisting_in = (
        DailyRows(),
        lru_cache(maxsize=1)(lambda model: persistence(model.past_ranks)),
    )

    @lru_cache(maxsize=2)
    def day_ahead(name: str, model: FittedModel, day: date) -> dict[str, Floats]:
        """By site. A gate on the day itself brings a newer forecast for the periods that are still open."""
        rules = forecaster.history(name).rules_on(day)
        newest_mw: dict[str, Floats] = {}
        for gate in (each for each in rules.forecast_gates if each >= last_forecast_gate(rules)):
            is_open = (rules.periods.start - LEAD >= gate)[:, None]
            for site, each in forecaster.at(name, rules, gate, model).items():
                newest_mw[site] = np.where(
                    is_open, each.quantile_mw, newest_mw.get(site, each.quantile_mw)
                )
        return newest_mw

    for name, _, rules in settings.portfolio_days(days):
        if not settings.looks_an_hour_ahead(name):
            continue
        with result.attempt(name, rules.day) as rows:
            history, eve = forecaster.history(name), rules.day - timedelta(days=1)
            model = forecaster.model(name, rules.day)
            by_day = {}
            with suppress(DayError):  # the first hours are updated by the evening before
                by_day[eve] = day_ahead(name, model, eve)
            by_day[rules.day] = day_ahead(name, model, rules.day)
            periods = Periods.joined([history.rules_on(day).periods for day in by_day])
            for site, persisting in zip(history.sites, persisting_in(model), strict=True):
                older_mw = np.concatenate([each[site.name] for each in by_day.values()])
                newer_mw = updated_mw(periods, older_mw, site.outcome, persisting)
                newer_mw = np.minimum(
                    newer_mw[-len(rules.periods) :], _ceiling_mw(site.plant, rules.periods)[:, None]
                )
                columns = quantile_rows(rules, LEVELS, newer_mw)
                rows.append({"site": site.name, **columns, "known_at": columns["start_utc"] - LEAD})
    return result


def _ceiling_mw(plant: Plant, periods: Periods) -> Floats:
    """As known an hour before each period."""
    if not plant.series:
        return np.full(len(periods), plant.peak_mw)
    return np.array(
        [plant.state(periods, start - LEAD).ceiling_mw[n] for n, start in enumerate(periods.start)]
    )
