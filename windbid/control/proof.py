"""Proof of delivery: for each call, available less actual power against what was asked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from windbid.arrays import Floats, runs
from windbid.control.options import Proof
from windbid.days import HOUR, MINUTE, Periods
from windbid.markets.model import DayRules


def judge_calls(
    periods: Periods, call_mw: Floats, reduction_mw: Floats, proof: Proof
) -> Iterator[dict[str, Any]]:
    """A call is a run of periods that ask for the same reduction.

    In provision the reduction must be within tolerance of the call. While it ramps, in activation
    and deactivation, it may be anywhere between the call and the level before or after it. A call
    with a hole in its readings fails, as nothing is proved, and so does one whose level was never reached.
    """
    asked_mw, ramp = np.nan_to_num(call_mw), round(proof.ramp_minutes * MINUTE)
    for first, count in zip(*runs(asked_mw), strict=True):
        if (level_mw := asked_mw[first]) <= 0:
            continue
        start, end = periods.start[first], periods.end[first + count - 1]
        before_mw, after_mw = (np.r_[0, asked_mw, 0][n] for n in (first, first + count + 1))
        phases = {
            "activation": (start, min(start + ramp, end), before_mw),
            "provision": (start + ramp, end, level_mw),
            "deactivation": (end, end + ramp, after_mw),
        }
        errors, whole = {}, True
        for phase, (opens, closes, other_mw) in phases.items():
            rows = (periods.start >= opens) & (periods.start < closes) & ~np.isnan(reduction_mw)
            allowed_mw = np.clip(
                reduction_mw[rows], min(level_mw, other_mw), max(level_mw, other_mw)
            )
            errors[f"{phase}_error_mw"] = (
                np.abs(reduction_mw[rows] - allowed_mw).max() if rows.any() else np.nan
            )
            during = (periods.end > opens) & (periods.start < closes) & ~np.isnan(reduction_mw)
            whole &= bool((periods.end - periods.start)[during].sum() >= closes - opens)
        tolerance_mw = max(proof.tolerance_mw, proof.tolerance_share * level_mw)
        # The reading that starts as the call ends still shows the level of one that was all ramp.
        off_mw = np.abs(reduction_mw - level_mw)[(periods.start >= start) & (periods.start <= end)]
        reached = bool((off_mw <= tolerance_mw).any())
        yield {
            "start_utc": np.array([start]),
            "end_utc": np.array([end]),
            "call_mw": level_mw,
            **errors,
            "passed": whole
            and reached
            and not any(error > tolerance_mw for error in errors.values()),
        }


def fixed_schedule_spill_mwh(
    periods: Periods,
    available_mw: Floats,
    schedule_mw: Floats,
    call_start: np.ndarray,
    rules: DayRules,
) -> float:
    """What proof by a fixed schedule would have spilled in the call's 4-hour block.

    Under it the farm holds the secure quantile all through the block, called or not.
    """
    blocks = rules.cut(240)
    block = blocks.index_of(call_start)[0]
    rows = (periods.start >= blocks.start[block]) & (periods.start < blocks.end[block])
    above_mw = np.maximum(
        available_mw[rows] - schedule_mw[rules.periods.index_of(periods.start[rows])], 0
    )
    return float((above_mw * (periods.end - periods.start)[rows]).sum() / HOUR)
