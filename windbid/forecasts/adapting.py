"""A forecast corrected for what its history does not hold: a plant that has changed, and storms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from windbid.arrays import Floats
from windbid.days import DAY, HOUR, Periods
from windbid.forecasts import watch
from windbid.forecasts.error_model import QUANTILES, ErrorModel
from windbid.forecasts.features import CUT_OUT_MS
from windbid.forecasts.history import History, SiteHistory
from windbid.forecasts.lessons import LEAST_RUNNING, SiteLessons
from windbid.forecasts.methods import MEDIAN, SiteForecast
from windbid.forecasts.mixing import lesser_mw, mixed_mw
from windbid.forecasts.plant import PlantState
from windbid.forecasts.pooling import POOLED
from windbid.forecasts.suppliers import combined
from windbid.markets.model import DayRules

SUPPLIED_DRIFT, WEATHER_DRIFT = (0.0, 0.15), (0.3, 0.6)
"""A weather model already explains much of what a generic curve misses, so only a large drift moves it."""
NOTABLE_SHIFT_PU = 0.1
SILENT_DAYS = 10
"""Readings that end longer ago than this say nothing of the plant today."""
YOUNG_HOURS = 150 * 24
"""A weather model that has learnt from fewer may not have met light winds."""
FAR_OUTSIDE = 1.25
"""Wind is flagged at this many times the highest speed that was learnt from."""


def adapted(
    forecast: SiteForecast,
    history: History,
    site: SiteHistory,
    lessons: SiteLessons,
    rules: DayRules,
    gate: int,
) -> SiteForecast:
    is_supplied = forecast.is_supplied or (
        forecast.method == "climate_fallback" and lessons.knows("supplied")
    )
    usual = lessons.errors("supplied" if is_supplied else "curve")
    declared = _recent(history, site, lessons, rules, is_supplied=is_supplied)
    if not len(declared.start) or declared.age_days[-1] > SILENT_DAYS:
        return forecast
    steady = lessons.errors("steady") if is_supplied else usual
    found_mw = watch.undeclared_ceiling_mw(declared, steady)
    recent = replace(declared, ceiling_mw=np.minimum(declared.ceiling_mw, found_mw))
    if usual.method == "learnt_errors" and forecast.method in ("learnt_errors", "weather_model"):
        forecast = _following_drift(forecast, recent, usual, site, lessons, rules, gate)
    state = site.plant.state(rules.periods, gate)
    if not recent.has_ceiling and state.is_whole.all():
        return forecast
    shares, quantile_mw = watch.plateau_shares(recent, steady).clip(1e-9), forecast.quantile_mw
    quantile_mw = lesser_mw(
        quantile_mw, _declared_mw(state, site, is_supplied=is_supplied)[:, None] * shares
    )
    if np.isfinite(found_mw[-1]):
        lasted_days = np.isfinite(found_mw).sum() / 24
        quantile_mw = watch.held_mw(quantile_mw, found_mw[-1] * shares, lasted_days)
    is_held = quantile_mw[:, MEDIAN] < forecast.quantile_mw[:, MEDIAN]
    point_mw = np.minimum(forecast.point_mw, found_mw[-1])
    return replace(
        forecast,
        quantile_mw=quantile_mw,
        point_mw=np.where(is_held, np.minimum(point_mw, quantile_mw[:, MEDIAN]), point_mw),
        flags=(*forecast.flags, *_ceiling_flags(declared, found_mw[-1], site.capacity_mw)),
    )


def _following_drift(
    forecast: SiteForecast,
    recent: watch.Recent,
    usual: ErrorModel,
    site: SiteHistory,
    lessons: SiteLessons,
    rules: DayRules,
    gate: int,
) -> SiteForecast:
    periods, expected_mw = rules.periods, forecast.point_mw
    if forecast.is_supplied:
        expected_mw, sizes = lessons.retimed_mw(expected_mw, periods), SUPPLIED_DRIFT
    else:
        by_curve_mw = site.by_curve_mw(
            site.wind.known("wind_speed", periods, gate).mean_over(periods)
        )
        expected_mw, sizes = (
            np.where(np.isnan(by_curve_mw), expected_mw, by_curve_mw),
            WEATHER_DRIFT,
        )
    moved_mw = watch.drifted_mw(
        forecast.quantile_mw, expected_mw, periods.start, recent, usual, sizes
    )
    if not forecast.is_supplied and lessons.highest("weather_hours") < YOUNG_HOURS:
        stands = watch.standstill_chance(recent, expected_mw, periods.start, usual)
        moved_mw = moved_mw * (np.minimum(stands, POOLED[-1])[:, None] < QUANTILES)
    shift_mw = (moved_mw - forecast.quantile_mw)[:, MEDIAN].mean()
    if abs(shift_mw) <= NOTABLE_SHIFT_PU * site.capacity_mw:
        return forecast.with_quantiles(moved_mw)
    way = "more" if shift_mw > 0 else "less"
    return forecast.with_quantiles(
        moved_mw,
        f"has lately given {way} than it used to, and its quantiles follow; declare any outage or change",
    )


def _ceiling_flags(declared: watch.Recent, found_mw: float, capacity_mw: float) -> Iterator[str]:
    if found_mw <= watch.DOWN_PU * capacity_mw:
        yield "seems to be down, or its meter is dead; it is forecast at nothing until it runs again"
    elif np.isfinite(found_mw):
        about_mw = float(f"{found_mw:.2g}")
        yield f"has lately stayed under about {about_mw:g} MW, and so does its forecast; declare any outage"
    is_over = declared.outcome_mw > 1.1 * declared.ceiling_mw + 0.01 * capacity_mw
    if is_over[declared.age_days < 2].sum() > 6:
        yield "has lately given more than its outages allow; its forecast stays under them"


def _declared_mw(state: PlantState, site: SiteHistory, *, is_supplied: bool) -> Floats:
    """Infinite without an outage. For a forecast from weather, as if all the turbines were there."""
    if is_supplied:
        return np.where(state.is_whole, np.inf, state.ceiling_mw)
    whole_mw = state.ceiling_mw * site.capacity_mw / np.maximum(state.running_mw, 1e-9)
    return np.where(state.is_capped, whole_mw, np.inf)


def _recent(
    history: History, site: SiteHistory, lessons: SiteLessons, rules: DayRules, *, is_supplied: bool
) -> watch.Recent:
    """As known an hour before the first gate, and so to any live run. Weather is for the whole plant."""
    record, now = history.record(site, rules.day.replace(day=1)), rules.first_gate - HOUR
    if is_supplied:
        expected_mw = combined(record.supplied_mw, lessons.weights(len(record.supplied_mw)))
        expected_mw = lessons.retimed_mw(expected_mw, record.hours, record.day)
    else:
        is_storm = (
            record.speed_ms > (site.cut_out_ms or CUT_OUT_MS) - 2 * site.wind.weather.speed_error_ms
        )
        expected_mw = site.by_curve_mw(np.where(is_storm, np.nan, record.speed_ms))
    age_days = (now - record.hours.end) / DAY
    is_known = (age_days >= 0) & (age_days < watch.RECENT_DAYS) & (record.known_at <= now)
    hours = np.flatnonzero(is_known & ~np.isnan(expected_mw + record.outcome_mw))
    if not len(hours):
        return watch.Recent(hours, *[np.empty(0)] * 4)
    state = site.plant.state(Periods(record.hours.start[hours], record.hours.end[hours]), now)
    share = 1.0 if is_supplied else np.maximum(state.running_mw / site.capacity_mw, 1e-9)
    outcome_mw, ceiling_mw = (
        record.outcome_mw[hours] / share,
        _declared_mw(state, site, is_supplied=is_supplied),
    )
    tells = (state.running_mw >= LEAST_RUNNING * state.installed_mw) & (state.ceiling_mw > 0)
    columns = age_days[hours], expected_mw[hours], outcome_mw, ceiling_mw
    return watch.Recent(record.hours.start[hours[tells]], *(column[tells] for column in columns))


def in_storms(
    forecast: SiteForecast, site: SiteHistory, lessons: SiteLessons, rules: DayRules, gate: int
) -> SiteForecast:
    """The plant stands with the chance that the wind passes its cut-out speed."""
    if site.cut_out_ms == np.inf or not len(site.wind.series["wind_speed"]):
        return forecast
    speed_ms, by_curve_ms = site.wind.at_hub_ms(rules, gate)
    speed_ms, cut_out_ms = np.nan_to_num(speed_ms), site.cut_out_ms or by_curve_ms or CUT_OUT_MS
    flags = list(forecast.flags)
    if forecast.method == "weather_model" and speed_ms.max() > FAR_OUTSIDE * lessons.highest(
        "speed_ms"
    ):
        flags.append("has wind far above any that its model has learnt from")
    chance = ndtr((speed_ms - cut_out_ms) / max(site.wind.weather.speed_error_ms, 1e-9))
    if chance.max() > 0.1:
        flags.append(
            f"may stop in a storm, as the wind nears its cut-out speed of {cut_out_ms:g} m/s"
        )
    if forecast.method == "power_curve" or (
        forecast.method == "wake_table" and not site.cut_out_ms
    ):
        return replace(forecast, flags=tuple(flags))  # their curves end there already
    quantile_mw = np.minimum(
        mixed_mw(forecast.quantile_mw, np.zeros(len(QUANTILES)), chance), forecast.quantile_mw
    )
    point_mw = np.where(
        chance > 0.01, np.minimum(forecast.point_mw, quantile_mw[:, MEDIAN]), forecast.point_mw
    )
    return replace(forecast, quantile_mw=quantile_mw, point_mw=point_mw, flags=tuple(flags))
