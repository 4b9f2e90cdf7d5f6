"""What a site could give by its capacity and outages, as that was known at a gate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Mask
from windbid.days import Periods
from windbid.timeline import Timeline

SLIGHT = 0.97
"""An outage that leaves this share of the power changes nothing that is learnt."""


@dataclass(frozen=True, eq=False)
class PlantState:
    """By period."""

    installed_mw: Floats
    running_mw: Floats
    ceiling_mw: Floats

    @property
    def is_capped(self) -> Mask:
        return self.ceiling_mw < SLIGHT * self.running_mw

    @property
    def is_whole(self) -> Mask:
        return self.ceiling_mw >= SLIGHT * self.installed_mw


@dataclass(frozen=True, eq=False)
class Plant:
    peak_mw: float
    series: tuple[Timeline, ...] = ()
    """Those of a `PlantState`. A site that is always whole has none."""

    @classmethod
    def of(cls, availability: pd.DataFrame, peak_mw: float) -> "Plant":
        columns = ("installed_mw", "running_mw", "ceiling_mw") if len(availability) else ()
        return cls(peak_mw, tuple(Timeline.of(availability, column) for column in columns))

    def state(self, periods: Periods, gate: int) -> PlantState:
        if not self.series:
            return PlantState(*[np.full(len(periods), self.peak_mw)] * 3)
        return PlantState(
            *(
                each.during(periods).known_by(gate).mean_over(periods).round(6)
                for each in self.series
            )
        )
