"""Quantiles around a point forecast, learnt from that forecast's past errors."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import ndtri

from windbid.arrays import Floats, Instants
from windbid.days import DAY, HOUR
from windbid.forecasts.scores import pinball

QUANTILES = np.r_[0.001, 0.005, np.arange(1, 100) / 100]
KNOTS = 21
NEIGHBOUR_SHARE = 0.15
FEWEST_NEIGHBOURS = 200
WIDTHS_HOURS = np.inf, 4.0, 1.5
FAR_WEIGHT = 0.02
HALF_LIFE_DAYS = 120.0
OLD_WEIGHT = 0.1
ASSUMED_ERROR_PU = 0.2
"""The standard deviation of errors, per unit of capacity, assumed until some have been seen."""


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The quantiles of the error at a few levels of the forecast, and a few times of day."""

    method: str
    level_mw: Floats
    error_mw: Floats
    """By time of day, level and quantile. The times are evenly spread from midnight UTC."""
    capacity_mw: float
    width_hours: float = np.inf
    """How far apart two times of day can be and still have like errors."""

    @cached_property
    def all_day_mw(self) -> Floats:
        """By level and quantile, the mean over the times of day."""
        return np.asarray(self.error_mw.mean(axis=0))

    def errors_mw(self, forecast_mw: Floats, at: Instants | None = None) -> Floats:
        """One row per forecast, one column per quantile."""
        position = np.interp(forecast_mw, self.level_mw, np.arange(len(self.level_mw)))
        below = position.astype(int)
        above = np.minimum(below + 1, len(self.level_mw) - 1)
        weight = (position - below)[:, None]
        times = len(self.error_mw)
        time = 0 if at is None else (at * 1.0 % DAY * times / DAY + 0.5).astype(int) % times
        return np.asarray(
            (1 - weight) * self.error_mw[time, below] + weight * self.error_mw[time, above]
        )

    def quantiles_mw(self, forecast_mw: Floats, at: Instants | None = None) -> Floats:
        """Rising, and within capacity."""
        power_mw: Floats = np.clip(
            forecast_mw[:, None] + self.errors_mw(forecast_mw, at), 0, self.capacity_mw
        )
        return power_mw.round(6)


def weighted_quantiles(rising: Floats, weight: Floats, levels: Floats = QUANTILES) -> Floats:
    total = np.cumsum(weight)
    return np.asarray(np.interp(levels, (total - weight / 2) / total[-1], rising))


def weighted_quantiles_by_row(rising: Floats, weights: Floats, levels: Floats) -> Floats:
    """The same values under each row of weights."""
    position = weights.cumsum(axis=1)
    wanted = levels * position[:, -1:]
    position -= weights * 0.5
    return np.array([np.interp(*row, rising) for row in zip(wanted, position, strict=True)])


def alike_in_time(hour: Floats, wanted_hour: Floats, width_hours: float) -> Floats:
    """The weight of each hour of the day, in a row for each that is wanted."""
    apart_hours = np.abs((hour - wanted_hour[:, None] + 12) % 24 - 12)
    return np.asarray(np.exp(-0.5 * (apart_hours / width_hours) ** 2) + FAR_WEIGHT)


def fit_errors(
    forecast_mw: Floats, outcome_mw: Floats, capacity_mw: float, at: Instants | None = None
) -> ErrorModel:
    """Each level learns from the forecasts nearest it. Given their times, errors also depend on the
    time of day, and with it the lead, as closely as does best on the weeks that were left out.
    """
    if at is None:
        return _fit(
            forecast_mw, outcome_mw, capacity_mw, np.zeros(len(forecast_mw), np.int64), np.inf
        )
    odd, losses = at // (7 * DAY) % 2 == 1, dict.fromkeys(WIDTHS_HOURS, 0.0)
    for width, seen in product(WIDTHS_HOURS, (odd, ~odd) if 0 < odd.mean() < 1 else ()):
        model = _fit(forecast_mw[seen], outcome_mw[seen], capacity_mw, at[seen], width)
        tried = np.flatnonzero(~seen)[:: 1 + len(at) // 4000 * 2]
        losses[width] += pinball(
            outcome_mw[tried], model.quantiles_mw(forecast_mw[tried], at[tried]), QUANTILES
        ).mean()
    return _fit(forecast_mw, outcome_mw, capacity_mw, at, min(losses, key=losses.__getitem__))


def _fit(
    forecast_mw: Floats, outcome_mw: Floats, capacity_mw: float, at: Instants, width_hours: float
) -> ErrorModel:
    count = max(FEWEST_NEIGHBOURS, round(NEIGHBOUR_SHARE * len(forecast_mw)))
    error_mw = outcome_mw - forecast_mw
    order = np.argsort(error_mw, kind="stable")
    forecast_mw, error_mw, hour = forecast_mw[order], error_mw[order], at[order] % DAY / HOUR
    weights = alike_in_time(
        hour, np.arange(0.0, 24, 24 if np.isinf(width_hours) else 1), width_hours
    )
    weights *= 0.5 ** ((at.max() - at[order]) / DAY / HALF_LIFE_DAYS) + OLD_WEIGHT
    level_mw, by_level = np.linspace(0, capacity_mw, KNOTS), []
    for level in level_mw:
        distance_mw = np.abs(forecast_mw - level)
        near = distance_mw <= np.quantile(distance_mw, min(count / len(distance_mw), 1))
        rising_mw = error_mw[near]
        by_level.append(
            [weighted_quantiles(rising_mw, row) for row in weights.compress(near, axis=1)]
        )
    return ErrorModel(
        "learnt_errors", level_mw, np.swapaxes(by_level, 0, 1), capacity_mw, width_hours
    )


def assumed_errors(capacity_mw: float) -> ErrorModel:
    """Wide normal errors, for a site with too little history to learn from."""
    error_mw = np.reshape(ndtri(QUANTILES), (1, 1, -1)) * ASSUMED_ERROR_PU * capacity_mw
    return ErrorModel("assumed_errors", np.zeros(1), error_mw, capacity_mw)
