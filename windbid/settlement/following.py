"""From the meter of a farm that followed its schedule back to what was available."""

import numpy as np

from windbid.arrays import Floats

STANDSTILL_MW = 1e-3
NEAR_LIMIT = 0.98


def available_behind_mw(
    metered_mw: Floats,
    up_mw: Floats,
    symmetric_mw: Floats,
    limit_mw: Floats,
    forecast_mw: Floats | None,
) -> Floats:
    """The inverse of `deliver`. `up_mw` leaves out the symmetric part, and no limit is NaN.

    The meter says too little where it stands at zero under upward reserve, or at the limit. There the
    forecast's quantiles, a column each, give the mean of the powers that fit. Without them it is the lowest.
    """
    is_running = metered_mw > STANDSTILL_MW
    at_limit = metered_mw >= NEAR_LIMIT * limit_mw
    exact_mw = metered_mw + np.minimum(metered_mw, symmetric_mw) + up_mw
    lowest_mw = np.where(is_running, exact_mw, metered_mw)
    highest_mw = np.where(at_limit, np.inf, exact_mw)
    if forecast_mw is None:
        return lowest_mw
    fits = (forecast_mw >= lowest_mw[:, None]) & (forecast_mw <= highest_mw[:, None])
    # Below the whole forecast, something broke, and nothing shows that any reserve was there.
    mean_mw = lowest_mw.copy()
    np.divide(
        (forecast_mw * fits).sum(axis=1), fits.sum(axis=1), out=mean_mw, where=fits.any(axis=1)
    )
    return mean_mw
