"""Scores of quantile forecasts, and whether a security level is being met."""

import numpy as np

from windbid.arrays import Floats


def pinball(outcome: Floats, quantile: Floats, levels: Floats) -> Floats:
    """The loss of each quantile, which are on the last axis."""
    error = outcome[..., None] - quantile
    return np.maximum(levels * error, (levels - 1) * error)


def crps(outcome: Floats, quantile: Floats, levels: Floats) -> Floats:
    """Twice the pinball loss integrated over the levels, with the outermost quantiles held to 0 and 1."""
    levels = np.r_[0, levels, 1]
    quantile = np.concatenate([quantile[..., :1], quantile, quantile[..., -1:]], axis=-1)
    return np.asarray(2 * np.trapezoid(pinball(outcome, quantile, levels), levels))


def is_breached(below_share: float, level: float, days: int) -> bool:
    """Whether outcomes fall below a quantile more often than chance explains.

    Errors last for hours, so each day counts as four independent trials; the margin is two
    standard deviations.
    """
    return bool(below_share > level + 2 * np.sqrt(level * (1 - level) / (4 * days)))
