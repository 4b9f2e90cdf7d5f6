"""The low quantiles of several sites' total, pooled in three ways."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windbid.arrays import Floats
from windbid.forecasts.error_model import QUANTILES
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.forecasts.ranks import made_uniform

POOLED: Floats = QUANTILES[QUANTILES <= 0.1]
MOST_PATTERNS = 6000
FEWEST_HOURS = 1000
GRID = 2048
UNCALIBRATED: Floats = np.r_[0, POOLED][None]
"""A calibration has rows of a median forecast in MW, and the levels that stand for `POOLED` there."""


def summed_mw(sites: Sequence[PowerOutlook]) -> Floats:
    """The sum of the sites' own quantiles, as if their errors always came together."""
    return np.asarray(np.sum([site.quantile_mw[:, : len(POOLED)] for site in sites], axis=0))


def convolved_mw(sites: Sequence[PowerOutlook]) -> Floats:
    """The quantiles of the total if the sites' errors were independent, which they are not."""
    step_mw = max(sum(site.quantile_mw.max() for site in sites), 1e-6) / (GRID - len(sites) - 1)
    edges_mw, spectrum = (np.arange(GRID) + 0.5) * step_mw, np.ones(1, complex)
    for site in sites:
        below = [
            np.interp(edges_mw, row, site.quantiles, left=0, right=1) for row in site.quantile_mw
        ]
        spectrum = spectrum * np.fft.rfft(np.diff(below, prepend=0))
    total = np.cumsum(np.fft.irfft(spectrum, GRID), axis=1)
    return np.asarray(step_mw * np.stack([(total < level).sum(axis=1) for level in POOLED], axis=1))


def patterns(past_ranks: Floats) -> Floats:
    """Past hours' probabilities, a row each, with each site's spread evenly."""
    hours = past_ranks.reshape(-1, past_ranks.shape[2]).astype(float)
    kept = np.linspace(0, len(hours) - 1, min(len(hours), MOST_PATTERNS)).astype(int)
    return made_uniform(hours[kept], np.random.default_rng(0))


def _totals_mw(sites: Sequence[PowerOutlook], past: Floats) -> Floats:
    """The total under each past pattern, in each period."""
    total_mw: Floats = np.zeros((len(past), len(sites[0].point_mw)))
    for site, probability in zip(sites, past.T, strict=True):
        position = np.interp(probability, site.quantiles, np.arange(len(site.quantiles)))
        below, by_level = position.astype(int), np.ascontiguousarray(site.quantile_mw.T)
        rise = np.diff(by_level, axis=0, append=by_level[-1:])
        total_mw += by_level[below] + (position - below)[:, None] * rise[below]
    return total_mw


def _median_mw(quantile_mw: Floats) -> Floats:
    """The sum of the sites' medians, from quantiles by site and period."""
    return np.asarray(quantile_mw[..., np.searchsorted(QUANTILES, 0.5)].sum(axis=0))


def learnt_mw(
    sites: Sequence[PowerOutlook], past: Floats, calibration: Floats = UNCALIBRATED
) -> Floats:
    """The quantiles of the total when the sites' errors go together as they have in the past."""
    if not len(past):
        return summed_mw(sites)
    median_mw = _median_mw(np.array([site.quantile_mw for site in sites]))
    levels = np.array([np.interp(median_mw, calibration[:, 0], each) for each in calibration.T[1:]])
    periods = zip(_totals_mw(sites, past).T, levels.T, strict=True)
    return np.array([np.quantile(total_mw, at) for total_mw, at in periods])


def calibrate(past_mw: Floats, outcome_mw: Floats, past_ranks: Floats) -> Floats:
    """The levels at which past totals really fell below `learnt_mw` as often as `POOLED` says.

    Sites fall short together more in light wind than in strong, so with enough hours the calmer
    and the windier half each get their own.
    """
    if len(past_mw) == 1 or not len(past_ranks) or outcome_mw.shape[1] < FEWEST_HOURS:
        return UNCALIBRATED
    past, parts = patterns(past_ranks)[::2], []
    count = outcome_mw.shape[1]
    hours = np.linspace(0, count - 1, min(count, MOST_PATTERNS)).astype(int)
    for part in np.array_split(hours, len(hours) // 100):
        sites = [PowerOutlook(each[:, 0], QUANTILES, each) for each in past_mw[:, part]]
        parts.append((_totals_mw(sites, past) <= outcome_mw[:, part].sum(axis=0)).mean(axis=0))
    found, median_mw = np.concatenate(parts), _median_mw(past_mw)[hours]
    groups = np.array_split(np.argsort(median_mw, kind="stable"), min(2, count // FEWEST_HOURS))
    return np.array([[median_mw[at].mean(), *np.quantile(found[at], POOLED)] for at in groups])


@dataclass(frozen=True, eq=False)
class Dependence:
    """How a portfolio's errors went together in the past."""

    ranks: Floats
    """By day, hour and site: where outcomes fell in their forecasts."""
    calibration: Floats

    @cached_property
    def patterns(self) -> Floats:
        return patterns(self.ranks)


def pooled_mw(
    sites: Sequence[PowerOutlook], dependence: Callable[[], Dependence]
) -> dict[str, Floats]:
    """All three ways for several sites; for one site, its own quantiles as `sum`."""
    ways = {"sum": summed_mw(sites)}
    if len(sites) > 1:
        past = dependence()
        ways |= {
            "convolution": convolved_mw(sites),
            "learnt": learnt_mw(sites, past.patterns, past.calibration),
        }
    return ways
