"""Noticing what nobody declared, from how the last weeks' output differed from the usual."""

from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats, Instants, Ints, Mask, runs, sum_by
from windbid.days import DAY, HOUR
from windbid.forecasts.error_model import (
    QUANTILES,
    ErrorModel,
    alike_in_time,
    weighted_quantiles,
    weighted_quantiles_by_row,
)

RECENT_DAYS = 42
HALF_LIFE_DAYS = 10.0
LEVEL_WIDTH_PU = 0.1
PRIOR_HOURS = 5.0
FEWEST_HOURS = 5 * 24
PLATEAU_HALF_LIFE_DAYS = 2.0
CEILING_HOURS = 18
"""A ceiling is believed once the output stayed under it in this many hours that should have passed it."""
LEAD_DAYS = 1.25
FREE_LEVEL = 0.5
DOWN_PU = 0.005
STANDSTILL_HOURS = 48
LEVELS = np.linspace(0.05, 0.95, 19)
_AT_LEVELS = np.searchsorted(QUANTILES, LEVELS - 1e-9)


@dataclass(frozen=True, eq=False)
class Recent:
    """The last hours with a forecast and an outcome, oldest first."""

    start: Instants
    age_days: Floats
    expected_mw: Floats
    outcome_mw: Floats
    ceiling_mw: Floats
    """Infinite where there was none."""

    @property
    def has_ceiling(self) -> bool:
        return bool(self.ceiling_mw.min() < np.inf)


def long_standstills(outcome_mw: Floats, expected_mw: Floats, capacity_mw: float) -> Mask:
    """The hours of a plant that stood for days while there was wind. They say nothing of the weather."""
    stands = outcome_mw <= DOWN_PU * capacity_mw
    _, count = runs(stands)
    run = np.arange(len(count)).repeat(count)
    mean_mw = sum_by(run, np.nan_to_num(expected_mw)) / count
    return np.asarray(stands & ((count >= STANDSTILL_HOURS) & (mean_mw > 0.15 * capacity_mw))[run])


def undeclared_ceiling_mw(recent: Recent, usual: ErrorModel) -> Floats:
    """By hour, the lowest level that output has since stayed under against the odds, or infinity."""
    low_mw = np.minimum(_usual_mw(recent, usual, 0.1), recent.ceiling_mw)[::-1]
    highest_mw = np.maximum.accumulate(recent.outcome_mw[::-1])
    first, count = runs(highest_mw)
    beyond_mw = 1.1 * highest_mw[first] + 0.01 * usual.capacity_mw
    is_possible = (first + count >= CEILING_HOURS) & (beyond_mw < low_mw.max())
    for n in is_possible.nonzero()[0].tolist():
        if np.count_nonzero(low_mw[: first[n] + count[n]] > beyond_mw[n]) >= CEILING_HOURS:
            ceiling_mw = highest_mw[first[n]]
            return np.where(highest_mw <= ceiling_mw, ceiling_mw, np.inf)[::-1]
    return np.full(len(low_mw), np.inf)


def plateau_shares(recent: Recent, usual: ErrorModel) -> Floats:
    """At `QUANTILES`, the share of a ceiling that was reached lately when there was wind for more."""
    rows = np.flatnonzero(
        (_usual_mw(recent, usual, 0.1) > recent.ceiling_mw) & (recent.ceiling_mw > 0)
    )
    if len(rows) < CEILING_HOURS:
        return np.ones(len(QUANTILES))
    share = np.minimum(recent.outcome_mw[rows] / recent.ceiling_mw[rows], 1)
    weight = 0.5 ** (recent.age_days[rows] / PLATEAU_HALF_LIFE_DAYS)
    return weighted_quantiles(share[order := np.argsort(share, kind="stable")], weight[order])


def held_mw(quantile_mw: Floats, plateau_mw: Floats, lasted_days: float) -> Floats:
    """The quantiles under a ceiling that may be gone by delivery. An old one is likelier to stay."""
    stays = 1 / (1 + LEAD_DAYS / lasted_days)
    if_gone = np.searchsorted(QUANTILES, (QUANTILES - stays) / max(1 - stays, 1e-9)).clip(
        max=len(QUANTILES) - 1
    )
    free_mw = np.where(stays < QUANTILES, quantile_mw[:, if_gone], 0)
    return np.asarray(np.minimum(quantile_mw, np.maximum(plateau_mw, free_mw)))


def _usual_mw(recent: Recent, usual: ErrorModel, level: float) -> Floats:
    error_mw = usual.error_mw[:, :, np.searchsorted(QUANTILES, level - 1e-9)].mean(axis=0)
    return np.asarray(recent.expected_mw + np.interp(recent.expected_mw, usual.level_mw, error_mw))


def _likeness(
    recent: Recent, hours: Ints, expected_mw: Floats, start: Instants, usual: ErrorModel
) -> Floats:
    """The weight of these recent hours, in a row for each period. It is large, so it is built in place."""
    distance = recent.expected_mw[hours] - expected_mw[:, None]
    distance /= LEVEL_WIDTH_PU * usual.capacity_mw
    weights = np.square(distance, out=distance)
    weights *= -0.5
    np.exp(weights, out=weights)
    weights *= 0.5 ** (recent.age_days[hours] / HALF_LIFE_DAYS)
    weights += 1e-12
    if np.isfinite(usual.width_hours):
        by_hour = alike_in_time(np.arange(24.0), start % DAY / HOUR, usual.width_hours)
        weights *= by_hour.take(recent.start[hours] // HOUR % 24, axis=1)
    return weights


def standstill_chance(
    recent: Recent, expected_mw: Floats, start: Instants, usual: ErrorModel
) -> Floats:
    """By period, how often the plant lately stood still in a like wind. Long stops do not count."""
    is_out = long_standstills(recent.outcome_mw, recent.expected_mw, usual.capacity_mw)
    hours = np.flatnonzero(~is_out)
    # Power is nearly the same in all light winds, and its cube root tells them apart.
    then, now = (np.cbrt(mw * usual.capacity_mw**2) for mw in (recent.expected_mw, expected_mw))
    weights = _likeness(replace(recent, expected_mw=then), hours, now, start, usual)
    stood = recent.outcome_mw[hours] <= DOWN_PU * usual.capacity_mw
    return np.asarray(weights @ stood / (weights.sum(axis=1) + PRIOR_HOURS))


def drifted_mw(
    quantile_mw: Floats,
    expected_mw: Floats,
    start: Instants,
    recent: Recent,
    usual: ErrorModel,
    sizes: tuple[float, float],
) -> Floats:
    """The quantiles, moved so that the usual errors become the recent ones at a like level and time of day.

    The move begins and is whole at `sizes`: differences between the two, in usual spreads.
    """
    # An hour with wind for more than its ceiling tells of the ceiling, and not of the forecast.
    free = np.arange(len(recent.start))
    if recent.has_ceiling:
        free = free[_usual_mw(recent, usual, FREE_LEVEL) < recent.ceiling_mw]
    if len(free) < FEWEST_HOURS:
        return quantile_mw
    error_mw = recent.outcome_mw - recent.expected_mw
    order = free[np.argsort(error_mw[free], kind="stable")]
    weights = _likeness(recent, order, expected_mw, start, usual)
    usual_mw, hours = usual.errors_mw(expected_mw, start)[:, _AT_LEVELS], weights.sum(axis=1)
    shift_mw = weighted_quantiles_by_row(error_mw[order], weights, LEVELS) - usual_mw
    shift_mw *= (hours / (hours + PRIOR_HOURS))[:, None]
    spread_mw = max((usual_mw[:, -2] - usual_mw[:, 1]).mean(), 0.01 * usual.capacity_mw)
    if not (share := np.interp(np.abs(shift_mw).mean() / spread_mw, sizes, [0, 1])):
        return quantile_mw
    rows = zip(quantile_mw, expected_mw[:, None] + usual_mw, share * shift_mw, strict=True)
    moved_mw = quantile_mw + [np.interp(*row) for row in rows]
    # Six weeks say little of the rarest shortfalls, or of a forecast of nothing, so those only ever fall.
    may_rise = (LEVELS[0] <= QUANTILES) & (expected_mw[:, None] > 0)
    return np.sort(np.where(may_rise, moved_mw, np.minimum(moved_mw, quantile_mw))).clip(
        0, usual.capacity_mw
    )
