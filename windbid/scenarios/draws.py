"""Random draws of one portfolio's day: wind, power and reserve activation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from windbid.arrays import Floats
from windbid.days import DAY, DELIVERY_ZONE, HOUR, MINUTE, Periods, instants, wall_clock
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.forecasts.ranks import joint_probabilities
from windbid.forecasts.wind import WindOutlook
from windbid.wakes.table import POWERS, Power

ACTIVATION_WINDOW_MIN = 30
"""Reserve is called once in each half hour."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Every array has a row for each draw and a column for each period."""

    power_mw: dict[Power, Floats]
    point_mw: dict[Power, Floats]
    """The point forecast; it has no rows."""
    speeds_ms: list[Floats]
    """One array for each site whose forecast is its wake table alone."""
    directions_deg: list[Floats]
    other_mw: Floats | None
    """The power of the other sites."""
    activation: Floats | None
    """The share of the period for which reserve is called."""


def activation_shares(
    durations: pd.DataFrame,
    rng: np.random.Generator,
    count: int,
    hours: Floats,
    *,
    as_published: bool,
) -> Floats:
    """Draws from the share of activations that are still running after each number of minutes.

    `as_published` takes the row before the one drawn, as the wake-aware paper's code does.
    """
    minutes = instants(durations["end_utc"])[::-1] / MINUTE
    calls = max(1, round(hours[0] * 60 / ACTIVATION_WINDOW_MIN))
    drawn = np.searchsorted(
        durations["value"].to_numpy()[::-1], rng.random((calls, count, len(hours)))
    )
    lengths = np.r_[np.roll(minutes, 1) if as_published else minutes, 0]
    share: Floats = lengths[drawn].sum(axis=0) / (calls * ACTIVATION_WINDOW_MIN)
    return share if as_published else np.minimum(share, 1)


@dataclass(frozen=True, eq=False)
class SiteOutlook:
    ceiling_mw: Floats | float
    power: PowerOutlook
    """The site's one distribution."""
    wind: WindOutlook | None
    """Its weather and wake table, which say only what steering adds and what wakes cost."""


def draw_day(
    sites: Sequence[SiteOutlook],
    past_ranks: Floats,
    periods: Periods,
    count: int,
    rng: np.random.Generator,
    zone: str = DELIVERY_ZONE,
) -> Draws:
    """Each site's power comes from its quantiles, with errors that go together as in the past."""
    hour = wall_clock(periods.start, zone) % DAY // HOUR
    probabilities = joint_probabilities(past_ranks, hour, len(sites), count, rng)
    power_mw: dict[Power, Floats] = {each: np.zeros((count, len(periods))) for each in POWERS}
    point_mw: dict[Power, Floats] = {each: np.zeros(len(periods)) for each in POWERS}
    speeds, directions, others = [], [], []
    for site, probability in zip(sites, probabilities, strict=True):
        drawn_mw = site.power.power_at(probability)
        drawn = dict.fromkeys(POWERS, drawn_mw)
        central = dict.fromkeys(POWERS, site.power.point_mw)
        if wind := site.wind:
            speed_ms, direction_deg = _winds_behind(probability, wind, rng)
            drawn = _with_wake_effects(drawn_mw, wind, speed_ms, direction_deg)
            central = _with_wake_effects(
                site.power.point_mw, wind, wind.mean.speed_ms, wind.mean.direction_deg
            )
        if wind and site.power.method == "wake_table":
            speeds.append(speed_ms)
            directions.append(direction_deg)
        else:
            others.append(drawn_mw)
        for each in POWERS:
            power_mw[each] += np.clip(drawn[each], 0, site.ceiling_mw)
            point_mw[each] += np.clip(central[each], 0, site.ceiling_mw)
    return Draws(
        power_mw, point_mw, speeds, directions, np.sum(others, axis=0) if others else None, None
    )


def _winds_behind(
    probability: Floats, wind: WindOutlook, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A speed and a direction for each draw. The n-th lowest power gets the n-th weakest wind."""
    speed_ms, direction_deg = (
        wind.speeds_ms(ndtri(probability)),
        wind.directions_deg(rng, len(probability)),
    )
    by_strength = np.lexsort((speed_ms, wind.power_mw("waked_mw", speed_ms, direction_deg)), axis=0)
    rank = np.argsort(np.argsort(probability, axis=0), axis=0)
    matched = np.take_along_axis(by_strength, rank, axis=0)
    return np.take_along_axis(speed_ms, matched, axis=0), np.take_along_axis(
        direction_deg, matched, axis=0
    )


def _with_wake_effects(
    waked_mw: Floats, wind: WindOutlook, speed_ms: Floats, direction_deg: Floats
) -> dict[Power, Floats]:
    """The forecast's power, and that plus the table's gain from steering or from having no wakes.

    Where the forecast expects less than the table, the gain shrinks with it. It never grows.
    """
    table_mw = {each: wind.power_mw(each, speed_ms, direction_deg) for each in POWERS}
    share = np.minimum(waked_mw / np.maximum(table_mw["waked_mw"], 1e-9), 1)
    return {each: waked_mw + share * (table_mw[each] - table_mw["waked_mw"]) for each in POWERS}
