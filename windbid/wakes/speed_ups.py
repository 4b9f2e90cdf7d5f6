"""A farm file's map of speed-ups, which has a row for each of the file's own wind conditions."""

from typing import Any

import numpy as np
import scipy

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.wakes.entries import entry, numbers
from windbid.wakes.farm import Farm

MAP = "heterogeneous_inflow_config"


def _rows(farm: Farm) -> Floats:
    path = f"flow_field.{MAP}.speed_multipliers"
    points = len(numbers(farm.document, f"flow_field.{MAP}.x", farm.file))
    try:
        rows = np.array(entry(farm.document, path, farm.file), float, ndmin=2)
    except (TypeError, ValueError):
        rows = np.zeros((0, 0))
    if rows.shape[1:] != (points,) or not (np.isfinite(rows) & (rows > 0)).all():
        raise InputError(farm.file, f"{path} must be rows of {points} numbers above zero")
    return rows


def speed_ups_in(farm: Farm, speed_ms: Floats, direction_deg: Floats) -> dict[str, Any] | None:
    """The map with a row for each condition: that of the nearest direction, and then speed."""
    if not (stated := farm.document["flow_field"].get(MAP)):
        return None
    rows, nearest = _rows(farm), np.zeros(len(speed_ms), int)
    if len(rows) > 1:
        own_deg, own_ms = (
            numbers(farm.document, f"flow_field.{name}", farm.file)
            for name in ("wind_directions", "wind_speeds")
        )
        if not len(rows) == len(own_deg) == len(own_ms):
            cause = "needs one row of speed_multipliers, or one for each of the file's conditions"
            raise InputError(farm.file, f"flow_field.{MAP} {cause}")
        turn_deg = np.abs((direction_deg[:, None] - own_deg + 180) % 360 - 180)
        nearest = np.lexsort((np.abs(speed_ms[:, None] - own_ms), turn_deg))[:, 0]
    return dict(stated) | {"speed_multipliers": rows[nearest]}


def mean_speed_up(farm: Farm) -> float:
    """Over the turbines' hubs and the map's rows; 1 without a map, as outside one."""
    if not (stated := farm.document["flow_field"].get(MAP)) or not len(farm):
        return 1.0
    values, axes = _rows(farm).mean(axis=0), "xyz" if stated.get("z") else "xy"
    points = tuple(numbers(farm.document, f"flow_field.{MAP}.{axis}", farm.file) for axis in axes)
    hubs = (farm.x_m, farm.y_m, farm.each("hub_height_m"))[: len(axes)]
    method: Any = stated.get("interp_method", "linear")
    try:
        return float(scipy.interpolate.griddata(points, values, hubs, method, 1.0).mean())
    except (ValueError, scipy.spatial.QhullError):
        raise InputError(farm.file, f"flow_field.{MAP} cannot be interpolated") from None
