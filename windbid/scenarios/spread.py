"""How far the day-ahead price is expected to lie above a single imbalance price."""

from collections.abc import Callable

import numpy as np

from windbid.arrays import Floats
from windbid.days import DAY, wall_clock
from windbid.markets.model import DayRules
from windbid.scenarios.past import PastDays, PastWind, without_spikes
from windbid.timeline import Timeline

SPREAD_DAYS = 365
HALF_LIFE_DAYS = 75.0
HARMONICS = 4
SPIKES = 0.03
RIDGE_DAYS = 40.0
"""With this many days of history, half of what they show is believed."""


def learnt_spread(
    known: Callable[[str], Timeline], rules: DayRules, wind: PastWind, point_mw: Floats
) -> Floats:
    """By period: a ridge regression of the last year's spreads on the time of day and the wind."""
    past = PastDays.before(rules, SPREAD_DAYS)
    day_ahead = past.values(known(rules.series(rules.energy)))
    spread = without_spikes(day_ahead - past.values(known(rules.imbalance_series[0])), SPIKES)
    if not (seen := ~np.isnan(spread)).any():
        return np.zeros(len(point_mw))
    # Outcomes cannot stand in for forecasts here: their errors are what moved the imbalance price.
    past_mw = past.total_mw(wind.forecast)
    past_wind, wind_now = np.zeros_like(past_mw), np.zeros_like(point_mw)
    if len(known_mw := past_mw[seen & ~np.isnan(past_mw)]) and known_mw.std() > 0:
        past_wind, wind_now = (
            np.nan_to_num((mw - known_mw.mean()) / known_mw.std()).clip(-3, 3)
            for mw in (past_mw, point_mw)
        )
    features = _features(past_wind, rules)[seen]
    weight = (0.5 ** (past.ago / HALF_LIFE_DAYS))[:, None] * rules.periods.hours / 24
    weighted = features.T * weight[seen]
    ridge = RIDGE_DAYS * np.eye(len(weighted))
    coefficients = np.linalg.solve(weighted @ features + ridge, weighted @ spread[seen])
    return np.asarray(_features(wind_now, rules) @ coefficients)


def _features(wind: Floats, rules: DayRules) -> Floats:
    """On a new last axis, each with a mean square of about 1."""
    angle = 2 * np.pi * (wall_clock(rules.periods.start, rules.day_zone) % DAY) / DAY
    waves = [
        np.sqrt(2) * wave(n * angle) for n in range(1, HARMONICS + 1) for wave in (np.sin, np.cos)
    ]
    return np.stack(np.broadcast_arrays(np.ones_like(angle), *waves, wind), axis=-1)
