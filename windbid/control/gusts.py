"""Second-by-second wind for the next ten minutes, and replaying a set-point on what followed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from windbid.arrays import Floats
from windbid.control.tracking import PjmScore, pjm_score, swissgrid_error

SECONDS = 600
MEMORY_S = 30.0
"""How long generated gusts last."""


def linear_power_mw(speed_ms: Floats, capacity_mw: float) -> Floats:
    """The set-point paper's curve: a straight line from 3 to 13 m/s, and nothing from 25."""
    return np.asarray(capacity_mw * np.clip((speed_ms - 3) / 10, 0, 1) * (speed_ms < 25))


def measured_deviations_ms(past_ms: Floats, stride_s: int = 10) -> Floats:
    """Every gapless ten minutes of a series of seconds, less its own mean; a row each."""
    if len(past_ms) < SECONDS:
        return np.empty((0, SECONDS))
    windows = np.lib.stride_tricks.sliding_window_view(past_ms, SECONDS)[::stride_s]
    mean_ms = windows.mean(axis=1, keepdims=True)
    return np.asarray((windows - mean_ms)[~np.isnan(mean_ms[:, 0])])


def generated_deviations(count: int, rng: np.random.Generator) -> Floats:
    """Autocorrelated deviations with mean 0 and deviation 1 in every row, for a site without fast data."""
    keep = np.exp(-1 / MEMORY_S)
    shocks = rng.standard_normal((count, SECONDS))
    shocks[:, 0] /= np.sqrt(1 - keep**2)
    noise = scipy.signal.lfilter([1], [1, -keep], shocks, axis=1)
    return np.asarray(
        (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)
    )


@dataclass(frozen=True, eq=False)
class FarmWind:
    """What is known of one farm's next ten minutes."""

    mean_ms: float
    deviations_ms: Floats
    """Past deviations to draw from, a row each."""
    mean_error_ms: float = 0.0
    """The standard deviation of the forecast of the mean. The set-point paper takes it as zero."""


def wind_scenarios_ms(
    farms: Sequence[FarmWind], count: int, rng: np.random.Generator, correlation: float = 0.0
) -> list[Floats]:
    """For each farm, `count` rows of seconds. The set-point paper takes farms as uncorrelated.

    The errors of the means, and the deviations, each have a part that all farms share. The shared
    deviation is the same draw from each farm's history, so those should cover the same times.
    """
    shared_error, shared_draw = rng.standard_normal((count, 1)), rng.random(count)
    common, own, scenarios = np.sqrt(correlation), np.sqrt(1 - correlation), []
    for farm in farms:
        together, apart = (
            farm.deviations_ms[(each * len(farm.deviations_ms)).astype(int)]
            for each in (shared_draw, rng.random(count))
        )
        error_ms = farm.mean_error_ms * (
            common * shared_error + own * rng.standard_normal((count, 1))
        )
        scenarios.append(np.maximum(farm.mean_ms + error_ms + common * together + own * apart, 0))
    return scenarios


@dataclass(frozen=True)
class Replay:
    error: float
    score: PjmScore | None
    output_mw: float
    """Mean output, without the energy that the signal itself asked for."""
    spilled_mw: float


def replay(setpoint_mw: float, reserve_mw: float, signal: Floats, available_mw: Floats) -> Replay:
    """Follow the signal as far as the wind allows."""
    reference_mw = setpoint_mw + signal * reserve_mw
    output_mw = np.clip(reference_mw, 0, available_mw)
    return Replay(
        error=float(swissgrid_error(reference_mw, output_mw, reserve_mw)),
        score=pjm_score(signal * reserve_mw, output_mw - setpoint_mw),
        output_mw=setpoint_mw + float((output_mw - reference_mw).mean()),
        spilled_mw=float((available_mw - output_mw).mean()),
    )
