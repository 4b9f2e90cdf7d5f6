"""Least squares on the ratios, and how well they determine each parameter."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy

from windbid.arrays import Floats, sum_by
from windbid.wakes.calibration.tuning import RatioModel, Tuning

LOWEST = Tuning(0.2, 0.01, 0.5, -360, -1.5, -1.5)
HIGHEST = Tuning(5, 0.4, 40, 360, 1.5, 1.5)
IN_LOGS = np.array([True, True, True, False, False, False])
"""Those that are fitted as logarithms. The three arrays below are in those terms."""
PRIOR_STD = np.array([0.7, 0.4, 1.5, 30.0, 0.4, 0.4])
"""How far each may be from its start. It decides only what the data leave open."""
STEPS = np.array([0.03, 0.03, 0.03, 0.5, 0.03, 0.03])
"""For derivatives, and wide enough to pass over the edges of a top-hat wake."""
LOOSE_STD = np.array([0.05, 0.05, 0.1, 1.0, 0.05, 0.05])
ALIKE = 0.9
"""The correlation beyond which two loose parameters cannot be told apart."""
SEARCH_STD_DEG = 5.0
CLUSTER_DEG = 12.0


@dataclass(frozen=True, eq=False)
class Fit:
    tuning: Tuning
    standard_error: Tuning
    """NaN for those that were kept."""
    doubts: list[str]


def _coded(tuning: Tuning) -> Floats:
    return np.where(IN_LOGS, np.log(np.maximum(tuning, 1e-9)), tuning)


def _residuals(model: RatioModel, tuning: Tuning) -> Floats:
    """In SCADA each turbine has a gain of its own, lest a hill or a worn blade pass for a wake."""
    ratios, modelled = model.ratios, model(tuning)
    if ratios.from_scada:
        both = sum_by(ratios.turbine, ratios.weight * modelled * ratios.measured)
        own = sum_by(ratios.turbine, ratios.weight * modelled**2)
        modelled = modelled * both[ratios.turbine] / own[ratios.turbine]
    return np.asarray((modelled - ratios.measured) * np.sqrt(ratios.weight / ratios.weight.mean()))


def _noise(model: RatioModel, tuning: Tuning) -> float:
    """The residuals' size, raised as far as those of a turbine in neighbouring directions agree."""
    residuals, ratios = _residuals(model, tuning), model.ratios
    labels = np.c_[ratios.turbine, ratios.direction_deg // CLUSTER_DEG]
    cluster = np.unique(labels, axis=0, return_inverse=True)[1]
    squares = max(np.sum(residuals**2), np.sum(sum_by(cluster, residuals) ** 2))
    return max(float(np.sqrt(squares / max(len(residuals) - len(tuning), 1))), 1e-3)


def likeliest_offset_deg(model: RatioModel, start: Tuning) -> float:
    """Around the whole circle. A regular farm looks alike from behind, so a small offset is preferred."""
    offsets_deg = np.arange(-180.0, 180, 2)
    trials = (
        start._replace(direction_std_deg=SEARCH_STD_DEG, vane_offset_deg=d) for d in offsets_deg
    )
    squares = np.array([np.sum(_residuals(model, trial) ** 2) for trial in trials])
    return float(offsets_deg[np.argmin(squares * (1 + np.abs(offsets_deg) / 180))])


def fit(model: RatioModel, start: Tuning, kept: Collection[str] = ()) -> Fit:
    """The tuning near `start` that fits best. The parameters named in `kept` stay as they are."""
    free = np.array([name not in kept for name in Tuning._fields])
    lowest, highest = _coded(LOWEST)[free], _coded(HIGHEST)[free]
    usual = start._replace(direction_std_deg=max(start.direction_std_deg, SEARCH_STD_DEG))
    prior = np.clip(_coded(usual)[free], lowest, highest)

    def decoded(values: Floats) -> Tuning:
        tuning = np.array(start, float)
        tuning[free] = np.where(IN_LOGS[free], np.exp(values * IN_LOGS[free]), values)
        return Tuning(*tuning.tolist())

    def misfit(values: Floats, noise: float) -> Floats:
        from_data = _residuals(model, decoded(values)) / noise
        return np.concatenate([from_data, (values - prior) / PRIOR_STD[free]])

    def slopes(values: Floats, noise: float) -> Floats:
        rises = [
            misfit(values + s, noise) - misfit(values - s, noise) for s in np.diag(STEPS[free])
        ]
        return np.asarray(np.column_stack(rises) / (2 * STEPS[free]))

    values = prior
    for _ in range(2):  # the noise is only known after a fit
        noise = _noise(model, decoded(values))
        values = scipy.optimize.least_squares(
            misfit, values, slopes, (lowest, highest), x_scale="jac", ftol=1e-4, args=(noise,)
        ).x
    tuning = decoded(values)
    noise = _noise(model, tuning)
    covariance = np.full((len(free), len(free)), np.nan)
    covariance[np.ix_(free, free)] = _covariance(
        slopes(values, noise), misfit(values, noise), model.ratios.direction_deg
    )
    error = np.sqrt(np.diag(covariance)) * np.where(IN_LOGS, tuning, 1)
    return Fit(tuning, Tuning(*error.tolist()), _doubts(tuning, covariance))


def _covariance(jacobian: Floats, misfit: Floats, direction_deg: Floats) -> Floats:
    """That of least squares, widened to what leaving out one sector at a time shows.

    Noise is greatest at a wake's edges, which are also what the fit rests on.
    """
    information = jacobian.T @ jacobian
    covariance, sector = np.linalg.inv(information), direction_deg // CLUSTER_DEG
    moves = []
    for rows in (np.flatnonzero(sector == each) for each in np.unique(sector)):
        without = information - jacobian[rows].T @ jacobian[rows]
        moves.append(np.linalg.solve(without, jacobian[rows].T @ misfit[rows]))
    jackknife = len(moves) * np.var(moves, axis=0)
    widening = np.sqrt(np.maximum(jackknife / np.diag(covariance), 1))
    return np.asarray(covariance * np.outer(widening, widening))


def _doubts(tuning: Tuning, covariance: Floats) -> list[str]:
    names, std = Tuning._fields, np.sqrt(np.diag(covariance))
    correlation, loose, doubts = covariance / np.outer(std, std), std > LOOSE_STD, []
    for one, other in combinations(range(len(names)), 2):
        if abs(correlation[one, other]) > ALIKE and (loose[one] or loose[other]):
            doubts.append(
                f"The data cannot tell {names[one]} from {names[other]} (correlation "
                f"{correlation[one, other]:.2f}). Use them together, or --keep one that you know."
            )
    from_limit = np.minimum(_coded(tuning) - _coded(LOWEST), _coded(HIGHEST) - _coded(tuning))
    if open_ones := np.array(names)[std > PRIOR_STD / 2].tolist():
        doubts.append(f"The data say little about {', '.join(open_ones)}.")
    for name in np.array(names)[(from_limit < 0.01) & ~np.isnan(std)]:
        doubts.append(f"{name} ended at its limit, so the model does not suit the data.")
    return doubts
