"""Several weather models or points for one site, as one forecast."""

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.forecasts.features import generic_power_pu
from windbid.forecasts.suppliers import combined, skill_weights

KEY = ["series", "start_utc", "known_at"]
LATE = pd.Timedelta(hours=18)
"""A member is left out once its newest issue is this much older than another's."""
LEARNING = pd.Timedelta(days=365)
MOST_WEIGHED = 8
"""More members than this are an ensemble, in which all are equally good."""


def combined_members(rows: pd.DataFrame, meter: pd.DataFrame) -> pd.DataFrame:
    """At each issue, every member's newest value, weighted by its skill before that month."""
    wide = (
        rows.assign(issued=rows["known_at"])
        .pivot(index=KEY, columns="area", values=["value", "issued"])
        .sort_index()
    )
    wide = wide.groupby(KEY[:2]).ffill()
    keys = wide.index.to_frame(index=False)
    newest = keys["known_at"] - LATE
    is_fresh = np.array(
        [
            pd.to_datetime(wide["issued"][area].to_numpy(), utc=True) > newest
            for area in wide["value"]
        ]
    )
    values = np.where(is_fresh, wide["value"].to_numpy(float).T, np.nan)
    is_direction = keys["series"].str.fullmatch(r"wind_direction(_\d+m)?").to_numpy()
    month, result = keys["known_at"].dt.tz_localize(None).dt.to_period("M"), np.empty(len(keys))
    for each, at in keys.groupby(month).indices.items():
        weight, angle = (
            _weights(keys, values, meter, pd.Timestamp(str(each), tz="UTC")),
            np.radians(values[:, at]),
        )
        direction_deg = (
            np.degrees(np.arctan2(combined(np.sin(angle), weight), combined(np.cos(angle), weight)))
            % 360
        )
        result[at] = np.where(is_direction[at], direction_deg, combined(values[:, at], weight))
    ends = rows.groupby(KEY, as_index=False).agg({"end_utc": "min", "unit": "first"})
    return keys.assign(value=result.round(6)).merge(ends, on=KEY)


def _weights(
    keys: pd.DataFrame, values: Floats, meter: pd.DataFrame, month: pd.Timestamp
) -> Floats:
    """Each member is judged on what a generic curve of its speed leaves unexplained of the meter."""
    known = meter[(meter["known_at"] < month) & (meter["start_utc"] > month - LEARNING)]
    outcome = known.groupby(known["start_utc"].dt.floor("h"))["value"].mean()
    output = keys["start_utc"].dt.floor("h").map(outcome).to_numpy(float)
    rows = (
        (keys["series"] == "wind_speed")
        & (keys["known_at"] < keys["start_utc"])
        & (keys["known_at"] < month)
    )
    rows = rows.to_numpy() & ~np.isnan(output + values.sum(axis=0))
    if len(values) > MOST_WEIGHED or not rows.any():
        return np.ones(len(values))
    power_pu = generic_power_pu(values[:, rows])
    scale = power_pu @ output[rows] / np.maximum((power_pu**2).sum(axis=1), 1e-9)
    return skill_weights(scale[:, None] * power_pu - output[rows])
