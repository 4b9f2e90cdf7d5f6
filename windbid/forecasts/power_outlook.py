"""One day of `forecast_quantiles`, as arrays."""

from dataclasses import dataclass

import numpy as np

from windbid.arrays import Columns, Floats, Ints, runs
from windbid.errors import DayError
from windbid.markets.model import DayRules, require_periods


@dataclass(frozen=True, eq=False)
class PowerOutlook:
    point_mw: Floats
    quantiles: Floats
    quantile_mw: Floats
    """One row per period and one column per quantile."""
    method: str = ""
    ceiling_mw: Floats | float = np.inf

    @classmethod
    def certain(cls, power_mw: Floats, ceiling_mw: float = np.inf) -> "PowerOutlook":
        return cls(power_mw, np.arange(2.0), np.c_[power_mw, power_mw], "", ceiling_mw)

    def power_at(self, probability: Floats) -> Floats:
        """The power at some probabilities, with periods on the last axis; the outermost quantiles hold."""
        position = np.interp(probability, self.quantiles, np.arange(len(self.quantiles)))
        below = np.minimum(position.astype(int), len(self.quantiles) - 2)
        period, share = np.arange(len(self.point_mw)), position - below
        return np.asarray(
            (1 - share) * self.quantile_mw[period, below]
            + share * self.quantile_mw[period, below + 1]
        )


def site_quantiles(rows: Columns, name: str, rules: DayRules, column: str = "site") -> PowerOutlook:
    """One site's or pooling's part of a day. Rows are in the table's order: period, then quantile."""
    mine: Ints = np.flatnonzero(rows[column] == name)
    if not len(mine):
        raise DayError("the forecasts were made for other sites; materialise them again")
    start = rows["start_utc"][mine]
    require_periods(start[runs(start)[0]], rules, "the forecast")
    mine = mine.reshape(len(rules.periods), -1)
    point_mw = rows.get("point_mw", rows["power_mw"])[mine[:, 0]]
    method = rows["method"][mine[0, 0]] if "method" in rows else ""
    ceiling_mw = (
        np.nan_to_num(rows["ceiling_mw"][mine[:, 0]].astype(float), nan=np.inf)
        if "ceiling_mw" in rows
        else np.inf
    )
    return PowerOutlook(
        point_mw, rows["quantile"][mine[0]], rows["power_mw"][mine], method, ceiling_mw
    )
