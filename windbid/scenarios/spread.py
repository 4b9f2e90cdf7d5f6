"""How far the day-ahead price is expected to lie above a single imbalance price."""

from collections.abc import Callable

import numpy as np

from windbid.arrays import Floats
from windbid.days import DAY, wall_clock
from windbid.markets.model import DayRules
from windbid.scenarios.past import PastDays, PastWind, usual, without_spikes
from windbid.timeline import Timeline

SPREAD_DAYS = 365
HALF_LIVES_DAYS = 30.0, 75.0, np.inf
"""The fits for these are averaged, since the spread has both seasons and lasting habits."""
HARMONICS = 4
SPIKES = 0.03
RIDGE_DAYS = 40.0
"""With this many days of history, half of what they show is believed."""


def learnt_spread(
    known: Callable[[str], Timeline], rules: DayRules, wind: PastWind, point_mw: Floats
) -> Floats:
    """By period, from a ridge regression on the last year."""
    past = PastDays.before(rules, SPREAD_DAYS)
    day_ahead = past.values(known(rules.series(rules.energy)))
    spread = without_spikes(day_ahead - past.values(known(rules.imbalance_series[0])), SPIKES)
    if not (seen := ~np.isnan(spread)).any():
        return np.zeros(len(point_mw))
    # Outcomes cannot stand in for forecasts here: their errors are what moved the imbalance price.
    features = _features(np.vstack([point_mw, past.total_mw(wind.forecast)]), day_ahead, rules)
    today, then, fits = features[0], features[1:][seen], []
    for half_life_days in HALF_LIVES_DAYS:
        weight = (0.5 ** (past.ago / half_life_days))[:, None] * rules.periods.hours / 24
        weighted = then.T * weight[seen]
        fits.append(
            np.linalg.solve(
                weighted @ then + RIDGE_DAYS * np.eye(len(weighted)), weighted @ spread[seen]
            )
        )
    return np.asarray(today @ np.mean(fits, axis=0))


def _features(forecast_mw: Floats, past_prices: Floats, rules: DayRules) -> Floats:
    """By day from the delivery day back, by period, and by feature. Each has a mean square of about 1.

    They are the time of day, the wind, the kind of day, and how dear that time was in the week before.
    """
    angle = 2 * np.pi * (wall_clock(rules.periods.start, rules.day_zone) % DAY) / DAY
    waves = [
        np.sqrt(2) * wave(n * angle) for n in range(1, HARMONICS + 1) for wave in (np.sin, np.cos)
    ]
    weekend = ((rules.day.weekday() - np.arange(len(forecast_mw))) % 7 >= 5)[:, None] * 1.0
    shape = past_prices - usual(past_prices.T, np.ones(len(angle)))[:, None]
    padded = np.vstack([np.nan_to_num(shape), np.zeros((7, len(angle)))])
    week_before = np.sum([padded[n : n + len(forecast_mw)] for n in range(7)], axis=0)
    others = map(_standardised, (forecast_mw, weekend, week_before))
    return np.stack(np.broadcast_arrays(np.ones_like(angle), *waves, *others), axis=-1)


def _standardised(values: Floats) -> Floats:
    """By the past days, which follow the first row. What is unknown counts as usual."""
    if not len(past := values[1:][~np.isnan(values[1:])]) or past.std() < 1e-9:
        return np.zeros_like(values)
    return np.asarray(np.nan_to_num((values - past.mean()) / past.std()).clip(-3, 3))
