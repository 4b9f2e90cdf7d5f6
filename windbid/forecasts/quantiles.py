"""Each site's power quantiles as known at a gate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from windbid.arrays import Floats
from windbid.days import Periods, day_periods, describe_instant
from windbid.errors import MissingDataError
from windbid.forecasts.ensemble import predict_pu
from windbid.forecasts.error_model import QUANTILES
from windbid.forecasts.features import generic_power_pu
from windbid.forecasts.fitting import FittedModel
from windbid.forecasts.history import History, SiteHistory
from windbid.markets.model import DayRules
from windbid.seeds import seeded

DRAWS = 2000
_NORMAL = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)[:, None]


@dataclass(frozen=True, eq=False)
class SiteForecast:
    method: str
    quantile_mw: Floats
    """A row for each period and a column for each of `QUANTILES`."""
    point_mw: Floats
    fallback_cause: str | None = None


def _median(method: str, quantile_mw: Floats, cause: str | None = None) -> SiteForecast:
    return SiteForecast(method, quantile_mw, quantile_mw[:, np.searchsorted(QUANTILES, 0.5)], cause)


def forecast_day(
    history: History, model: FittedModel, rules: DayRules, gate: int, *, live: bool
) -> dict[str, SiteForecast]:
    """Each site's forecast by the best method that its inputs allow.

    Without its usual input a site falls back on its climate. For a past day that is an error
    instead, as then there is time to fetch the file, unless the input came by the energy gate.
    """
    learnt_mw, forecasts = _from_weather_model(history, model, rules, gate), {}
    for n, site in enumerate(history.sites):
        try:
            forecast = _site_forecast(history, model, rules, gate, n, learnt_mw.get(n))
        except MissingDataError as error:
            climate_mw = model.climate_mw(n)
            may_fall_back = live or n in model.weather_sites or _comes_later(site, rules, gate)
            if climate_mw is None or not may_fall_back:
                raise
            by_period_mw = np.tile(climate_mw, (len(rules.periods), 1))
            forecast = _median("climate_fallback", by_period_mw, str(error))
        forecasts[site.name] = replace(
            forecast,
            quantile_mw=forecast.quantile_mw.clip(0, site.capacity_mw).round(6),
            point_mw=forecast.point_mw.clip(0, site.capacity_mw).round(6),
        )
    return forecasts


def _comes_later(site: SiteHistory, rules: DayRules, gate: int) -> bool:
    """Whether a forecast arrives between this gate and that of energy."""
    inputs = site.supplied, *site.supplied_quantiles.values(), site.wind.series["wind_speed"]
    known_at = np.concatenate([each.during(rules.periods).known_at for each in inputs])
    return bool(((known_at > gate) & (known_at <= rules.gate(rules.energy))).any())


def _from_weather_model(
    history: History, model: FittedModel, rules: DayRules, gate: int
) -> dict[int, Floats]:
    """By place in the portfolio, the quantiles of each site whose weather is known for the whole day."""
    if not (places := tuple(model.weather_sites)):
        return {}
    features = history.features(places, rules.day, gate)
    hour = day_periods(rules.day, 60).index_of(rules.periods.start)
    by_site = zip(places, features.known, predict_pu(model.ensemble, features), strict=True)
    return {
        n: power_pu[hour] * history.sites[n].capacity_mw
        for n, known, power_pu in by_site
        if known.all()
    }


def _site_forecast(
    history: History,
    model: FittedModel,
    rules: DayRules,
    gate: int,
    n: int,
    learnt_mw: Floats | None,
) -> SiteForecast:
    site, periods = history.sites[n], rules.periods
    has_weather = site.forecast_from != "supplied" and (
        n in model.weather_sites or len(site.wind.series["wind_speed"].during(periods))
    )
    if site.forecast_from != "weather":
        if (own := _supplied_quantiles(site, periods, gate)) is not None:
            return _median("supplied", own)
        known = site.supplied.during(periods).known_by(gate)
        if len(known) or not (has_weather or site.wind.model_on):
            point_mw = _point_forecast_mw(site, periods, gate)
            errors = model.errors(n, site.capacity_mw)
            return SiteForecast(errors.method, errors.quantiles_mw(point_mw), point_mw)
    if learnt_mw is not None:
        return _median("weather_model", learnt_mw)
    if site.wind.model_on:
        wind = site.wind.outlook(rules, gate)
        directions_deg = wind.directions_deg(seeded(history.name, rules.day, 0, site.name), DRAWS)
        drawn_mw = wind.power_mw("waked_mw", wind.speeds_ms(_NORMAL), directions_deg)
        quantile_mw = np.quantile(drawn_mw, QUANTILES, axis=0).T
        return SiteForecast("wake_table", quantile_mw, wind.point_mw("waked_mw"))
    speeds_ms = site.wind.speed_ms(periods, gate) + site.wind.weather.speed_error_ms * _NORMAL
    drawn_mw = site.capacity_mw * generic_power_pu(speeds_ms)
    return _median("power_curve", np.quantile(drawn_mw, QUANTILES, axis=0).T)


def _supplied_quantiles(site: SiteHistory, periods: Periods, gate: int) -> Floats | None:
    """The user's own quantiles, put in order and extended to no power and to capacity."""
    known_mw = {
        level: each.during(periods).known_by(gate).mean_over(periods)
        for level, each in sorted(site.supplied_quantiles.items())
    }
    whole_mw = {level: mw for level, mw in known_mw.items() if not np.isnan(mw).any()}
    if len(whole_mw) < 2:
        return None
    rows = np.sort(np.array(list(whole_mw.values())).T)
    levels = [0, *whole_mw, 1]
    return np.array([np.interp(QUANTILES, levels, [0, *row, site.capacity_mw]) for row in rows])


def _point_forecast_mw(site: SiteHistory, periods: Periods, gate: int) -> Floats:
    issued = site.supplied.during(periods)
    known = issued.known_by(gate)
    what, remedy = site.gap_words
    if len(issued) and not len(known):
        raise MissingDataError(
            f"the {what} was known only after the gate at {describe_instant(gate, '%H:%M')} CET on "
            "the day before; if its file has no issue time, say when it is known with "
            "forecast_known under [[files]]"
        )
    return known.require(periods, what, remedy)
