"""A mast's trusted readings brought to hub height."""

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Instants, Mask
from windbid.days import delivery_dates, instants, stamps
from windbid.errors import SettingsError
from windbid.masts.flags import CALM_MS, deviation
from windbid.masts.options import Mast
from windbid.readers.parsing.sensors import height_m

LEAST_COVERAGE = 0.8
SHEAR_LIMITS = (-0.2, 0.6)


def conditions_at_hub(moments: pd.DataFrame, flags: pd.DataFrame, mast: Mast) -> pd.DataFrame:
    ends = moments[moments["series"] == "wind_speed"].groupby("start")["end"].min()
    start, end = ends.index.to_numpy(), ends.to_numpy()
    height, cups = _by_height(moments, flags, mast, "wind_speed", start)
    if not len(height):
        sensor = moments.loc[moments["series"] == "wind_speed", "sensor"].iloc[0].rpartition("/")[2]
        raise SettingsError(
            f"the name of sensor '{sensor}' gives no height; set it in the mast's heights_m"
        )
    level = _nearest_level(cups["mean"], height, mast.hub_height_m)
    rows = np.arange(len(start))
    shear = shear_exponent(cups["mean"], height, mast.shear_exponent)
    speed_ms = cups["mean"][rows, level] * (mast.hub_height_m / height[level]) ** shear
    # In the surface layer the deviation hardly changes with height.
    std_ms = cups["deviation"][rows, level]
    direction = direction_std = np.full(len(start), np.nan)
    height, vanes = _by_height(moments, flags, mast, "wind_direction", start)
    if len(height):
        level = _nearest_level(vanes["east"], height, mast.hub_height_m)
        direction = np.degrees(np.arctan2(vanes["east"][rows, level], vanes["north"][rows, level]))
        direction_std = vanes["deviation"][rows, level]
    return pd.DataFrame(
        {
            "delivery_date": delivery_dates(start),
            "start_utc": stamps(start),
            "end_utc": stamps(end),
            "wind_speed_ms": speed_ms.round(4),
            "wind_speed_std_ms": std_ms.round(4),
            "wind_direction_deg": direction.round(3) % 360,
            "wind_direction_std_deg": direction_std.round(3),
            "turbulence_intensity": (
                std_ms / np.where(speed_ms >= CALM_MS, speed_ms, np.nan)
            ).round(5),
            "known_at": stamps(end),
        }
    ).dropna(subset="wind_speed_ms")


def shear_exponent(speed_ms: Floats, height_m: Floats, usual: float) -> Floats:
    """Per period, the least-squares slope of log speed on log height, given two heights with wind."""
    used = speed_ms >= CALM_MS
    count = np.maximum(used.sum(axis=1, keepdims=True), 1)
    x = np.where(used, np.log(height_m), 0)
    x = np.where(used, x - x.sum(axis=1, keepdims=True) / count, 0)
    y = np.log(np.where(used, speed_ms, 1))
    slope = np.divide(
        (x * y).sum(axis=1), (x * x).sum(axis=1), out=np.full(len(x), usual), where=count[:, 0] > 1
    )
    return np.asarray(np.clip(slope, *SHEAR_LIMITS))


def _nearest_level(values: Floats, height: Floats, hub_m: float) -> np.ndarray:
    distance_m: Floats = np.where(np.isnan(values), np.inf, np.abs(height - hub_m))
    return np.asarray(distance_m.argmin(axis=1))


def _by_height(
    moments: pd.DataFrame, flags: pd.DataFrame, mast: Mast, series: str, start: Instants
) -> tuple[Floats, dict[str, Floats]]:
    """The heights with a sensor, and for each period and height the mean of its trusted sensors."""
    parts, levels = [], set()
    for sensor, rows in moments[moments["series"] == series].groupby("sensor"):
        name = str(sensor)
        if height := mast.heights_m.get(name.rpartition("/")[2]) or height_m(name):
            trusted = (rows["coverage"] >= LEAST_COVERAGE) & ~_flagged(
                rows, flags[flags["sensor"] == name]
            )
            spread = deviation(moments, name, series).to_numpy()
            parts.append(rows.assign(height=height, deviation=spread)[trusted])
            levels.add(height)
    heights = np.array(sorted(levels))
    if not parts:
        return heights, {}
    columns = ["mean", "deviation", "east", "north"]
    means = pd.concat(parts).groupby(["start", "height"])[columns].mean()
    grid = pd.MultiIndex.from_product([start.tolist(), heights.tolist()])
    return heights, {c: means[c].reindex(grid).to_numpy().reshape(len(start), -1) for c in columns}


def _flagged(rows: pd.DataFrame, flags: pd.DataFrame) -> Mask:
    """The periods that a flag overlaps. A log's first stamp may mark a period's end, so that too."""
    start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
    opens = instants(flags["start_utc"]) - flags["reason"].str.startswith("log_").to_numpy(np.int64)
    depth = np.zeros(len(start) + 1, np.int64)
    np.add.at(depth, np.searchsorted(end, opens, side="right"), 1)
    np.add.at(depth, np.searchsorted(start, instants(flags["end_utc"]), side="left"), -1)
    return np.cumsum(depth)[:-1] > 0
