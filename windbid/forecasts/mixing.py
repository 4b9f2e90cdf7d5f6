"""Quantiles combined: over gaps, with the chance of a standstill, and under a ceiling. Rows are periods."""

import numpy as np

from windbid.arrays import Floats
from windbid.days import HOUR, Periods
from windbid.forecasts.error_model import QUANTILES, weighted_quantiles

NEIGHBOUR_HOURS = 8.0
"""Over this distance, a neighbour's weight against the climate falls to 37 %."""
_MASS = np.diff(np.r_[0, (QUANTILES[1:] + QUANTILES[:-1]) / 2, 1])


def mixed_mw(quantile_mw: Floats, other_mw: Floats, chance: Floats) -> Floats:
    """In each period the other distribution holds with this chance."""
    result_mw = quantile_mw.copy()
    for n in np.flatnonzero(chance > 1e-4):
        order = np.argsort(both_mw := np.r_[quantile_mw[n], other_mw], kind="stable")
        mass = np.r_[(1 - chance[n]) * _MASS, chance[n] * _MASS][order]
        result_mw[n] = weighted_quantiles(both_mw[order][mass > 0], mass[mass > 0])
    return result_mw


def lesser_mw(quantile_mw: Floats, other_mw: Floats) -> Floats:
    """The quantiles of the lesser of two independent powers.

    Where both may be the lesser, they lie below the lesser of their quantiles: either can fall short.
    """
    result_mw, level = quantile_mw.copy(), np.r_[0, QUANTILES]
    for n in np.flatnonzero(other_mw[:, 0] < quantile_mw[:, -1]):
        rows = quantile_mw[n], other_mw[n]
        power_mw = np.sort(np.concatenate(rows))
        above = [1 - level[np.searchsorted(row, power_mw, "right")] for row in rows]
        result_mw[n] = power_mw[np.searchsorted(1 - above[0] * above[1], QUANTILES - 1e-9)]
    return result_mw


def bridged_mw(quantile_mw: Floats, periods: Periods, climate_mw: Floats) -> Floats:
    """A row of NaN gets the line between its neighbours, and more of the climate the further they are."""
    known = ~np.isnan(quantile_mw[:, 0])
    at, known_at = periods.start / HOUR, periods.start[known] / HOUR
    line_mw = np.array([np.interp(at, known_at, column) for column in quantile_mw[known].T]).T
    distance_hours = np.abs(at[:, None] - known_at).min(axis=1)
    return mixed_mw(line_mw, climate_mw, 1 - np.exp(-distance_hours / NEIGHBOUR_HOURS))
