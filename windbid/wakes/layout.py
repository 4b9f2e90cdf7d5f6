"""Turbine positions from a CSV file or workbook, in metres or WGS84."""

import re
from pathlib import Path

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.readers.parsing.opening import open_plain
from windbid.readers.parsing.table import Table, has

EAST = "x(m)?|layoutx|easting(m)?|east"
NORTH = "y(m)?|layouty|northing(m)?|north"
LONGITUDE = "lon|long|lng|longitude(deg)?"
LATITUDE = "lat|latitude(deg)?"
NAME = "(wind)?turbine(name|id)?|name|id|label"


def open_layout(path: Path) -> Table:
    table = open_plain(
        path,
        lambda keys: has(keys, EAST, NORTH) or has(keys, LONGITUDE, LATITUDE),
        "x and y in metres, or longitude and latitude",
    )
    if not len(table):
        raise InputError(str(path), "it lists no turbine")
    return table


def read_names(path: Path) -> list[str] | None:
    """The turbines' names in the file's order, if it has a column of them."""
    table = open_layout(path)
    columns = [n for n, each in enumerate(table.keys) if re.fullmatch(NAME, each)]
    return list(table.text(columns[0])) if columns else None


def read_layout(path: Path) -> tuple[Floats, Floats]:
    """Metres east and north of each turbine, in the file's order."""
    table = open_layout(path)
    if has(table.keys, EAST, NORTH):
        return table.required(EAST), table.required(NORTH)
    return _projected(table)


def _projected(table: Table) -> tuple[Floats, Floats]:
    """Around the farm's own centre, so that y points to true north, as wind directions assume."""
    from pyproj import Proj

    longitude, latitude = table.required(LONGITUDE, -180, 360), table.required(LATITUDE, -90, 90)
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    x_m, y_m = Proj(proj="aeqd", ellps="WGS84", lon_0=middle, lat_0=latitude.mean())(
        longitude, latitude
    )
    return np.round(x_m, 3), np.round(y_m, 3)
