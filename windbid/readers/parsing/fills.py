"""The codes that loggers and databases write for a missing value."""

import numpy as np

from windbid.arrays import Floats, Mask

NEVER_WIND = (-999.0, -999.9, -999.99, -1000.0, -9999.0, -99999.0, -7999.0, -6999.0)
CODES = (
    *(
        -999.0,
        -999.9,
        -999.99,
        -3276.7,
        -3276.8,
        -6999.0,
        -7999.0,
        -8888.0,
        -9998.0,
        -9999.0,
        -9999.9,
    ),
    *(-9999.99, -32767.0, -32768.0, -99999.0, -999999.0, -9999999.0, -2147483648.0),
    *(
        999.9,
        3276.7,
        6553.5,
        9998.0,
        9999.0,
        9999.9,
        32767.0,
        65535.0,
        99999.0,
        999999.0,
        2147483647.0,
    ),
)
ABSURD = 1e15
APART = 1.5
"""A code could be a true value, such as 9999 kW, so it counts only this many times beyond all others."""


def fill_values(value: Floats, series: str) -> Mask | None:
    """Which values, as the file wrote them, are codes. None if there are none."""
    lowest, highest = np.fmin.reduce(value, initial=0), np.fmax.reduce(value, initial=0)
    if lowest > -999 and highest < 999:
        return None
    is_code = np.isin(value, CODES) | (np.abs(value) > ABSURD)
    others = value[~is_code & ~np.isin(value, NEVER_WIND)]
    lowest, highest = np.fmin.reduce(others, initial=0), np.fmax.reduce(others, initial=0)
    is_fill = is_code & ((value < APART * lowest) | (value > APART * highest))
    if series.startswith(("wind_speed", "wind_direction")):
        is_fill |= np.isin(value, NEVER_WIND) | (value > 990)
    elif "price" in series:  # a spike stands apart too
        is_fill &= (value < 0) | (value >= 9998)
    elif series.startswith(("wind_power", "power_", "available_", "reserve_")) and lowest > -500:
        is_fill |= np.isin(value, NEVER_WIND)
    return is_fill if is_fill.any() else None
