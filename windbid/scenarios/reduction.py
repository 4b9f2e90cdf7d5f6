"""Each period's draws reduced to a few that stand for the rest."""

from typing import Any

import numpy as np

from windbid.arrays import Floats
from windbid.markets.model import DayRules
from windbid.scenarios.draws import Draws
from windbid.scenarios.medoids import elbow, elbow_curve, k_medoids
from windbid.scenarios.options import Scenarios

THINNED_DRAWS = 100
"""With power the only thing drawn, this many evenly spaced ranks cluster as well as all draws."""


def clustering_points(draws: Draws, period: int, *, as_published: bool) -> Floats:
    """A row for each draw, scaled so that every uncertain quantity counts the same.

    Direction goes on the circle. `as_published` divides each quantity by its norm instead, with
    direction from -180 to 180 degrees, which makes the clusters depend on where north lies.
    """
    plain = [
        *draws.speeds_ms,
        *(each for each in (draws.other_mw, draws.activation) if each is not None),
    ]
    groups = [each[:, period, None] for each in plain]
    for direction_deg in draws.directions_deg:
        angle = np.radians((direction_deg[:, period] + 180) % 360 - 180)
        groups.append(angle[:, None] if as_published else np.c_[np.cos(angle), np.sin(angle)])
    scaled = []
    for group in groups:
        centred = group - group.mean(axis=0)
        spread = np.sqrt(np.mean(np.sum((group if as_published else centred) ** 2, axis=1)))
        scaled.append(centred / spread if spread > 1e-9 else 0 * centred)
    return np.hstack(scaled)


def convergence_curve(draws: Draws, period: int) -> Floats:
    """The coefficient of variation of power times activation over the first 1, 2, ... draws."""
    energy = draws.power_mw["waked_mw"][:, period] * (
        1 if draws.activation is None else draws.activation[:, period]
    )
    count = np.arange(1, len(energy) + 1)
    mean = np.cumsum(energy) / count
    spread = np.sqrt(np.maximum(np.cumsum(energy**2) / count - mean**2, 0))
    return np.asarray(np.divide(spread, mean, out=np.zeros(len(mean)), where=mean > 0))


def reduce_day(
    draws: Draws, rules: DayRules, options: Scenarios, *, as_published: bool = False
) -> dict[str, Any]:
    """One day's rows: for each period the medoids in order of power, weighted by their clusters."""
    wanted, chosen, weights = options.count, [], []
    for period in range(len(rules.periods)):
        points = clustering_points(draws, period, as_published=as_published)
        rows = np.arange(len(points))
        if (
            points.shape[1] == 1
            and len(points) > THINNED_DRAWS
            and wanted != "elbow"
            and wanted < THINNED_DRAWS / 3
        ):
            rows = np.argsort(points[:, 0])[
                ((np.arange(THINNED_DRAWS) + 0.5) * len(points) / THINNED_DRAWS).astype(int)
            ]
        medoids, weight, _ = k_medoids(
            points[rows], elbow(elbow_curve(points)) if wanted == "elbow" else wanted
        )
        order = np.argsort(draws.power_mw["waked_mw"][rows[medoids], period], kind="stable")
        chosen.append(rows[medoids][order])
        weights.append(weight[order])
    period_of = np.arange(len(chosen)).repeat([len(each) for each in chosen])
    at = np.concatenate(chosen), period_of

    def picked(values: Floats | None) -> Floats | float:
        return np.nan if values is None else values[at].round(6)

    return {
        "start_utc": rules.periods.start[period_of],
        "end_utc": rules.periods.end[period_of],
        "scenario": np.concatenate([np.arange(len(each)) for each in chosen]),
        "weight": np.concatenate(weights),
        "wind_speed_ms": picked(next(iter(draws.speeds_ms), None)),
        "wind_direction_deg": picked(next(iter(draws.directions_deg), None)),
        "activation_share": picked(draws.activation),
        **{name: picked(values) for name, values in draws.power_mw.items()},
        **{f"point_{name}": values[period_of].round(6) for name, values in draws.point_mw.items()},
    }
