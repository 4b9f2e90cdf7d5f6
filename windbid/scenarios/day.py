"""One day of `scenarios`, as arrays."""

from dataclasses import dataclass

import numpy as np

from windbid.arrays import Columns, Floats
from windbid.markets.model import DayRules, require_periods
from windbid.wakes.table import POWERS


@dataclass(frozen=True, eq=False)
class DayScenarios:
    """A row for each scenario and a column for each period. Periods with fewer are padded at weight 0."""

    weight: Floats
    activation: Floats | None
    power_mw: dict[str, Floats]
    point_mw: dict[str, Floats]

    @classmethod
    def of(cls, rows: Columns, rules: DayRules) -> "DayScenarios":
        start, first, count = np.unique(rows["start_utc"], return_index=True, return_counts=True)
        require_periods(start, rules, "scenarios")
        scenario = np.arange(count.max())[:, None]
        at = first + np.minimum(scenario, count - 1)
        activation = np.broadcast_to(rows["activation_share"], len(rows["start_utc"]))[at]
        return cls(
            rows["weight"][at] * (scenario < count),
            None if np.isnan(activation).any() else activation,
            {name: rows[name][at] for name in POWERS},
            {name: rows[f"point_{name}"][first] for name in POWERS},
        )
