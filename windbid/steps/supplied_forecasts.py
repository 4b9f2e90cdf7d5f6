"""`supplied_forecasts` and `other_forecasts`: the power forecasts that users bring, in every issue."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from windbid.settings.portfolio import Portfolio
from windbid.sources import Lookup
from windbid.steps.site_power import site_rows

QUANTILE_SERIES = {f"wind_power_forecast_q{n:02}": n / 100 for n in range(1, 100)}


def gather_supplied_forecasts(portfolios: Mapping[str, Portfolio], lookup: Lookup) -> pd.DataFrame:
    """Every site's supplied point forecast and quantiles in MW, held between zero and capacity."""
    parts = []
    for name, portfolio in portfolios.items():
        for site_name, site in portfolio.sites.items():
            labels = {"portfolio": name, "site": site_name}
            parts.append(
                site_rows(site_name, site, "forecast", lookup).assign(**labels, quantile=np.nan)
            )
            offered = lookup(
                site.forecast.source, site.forecast.areas(site_name), list(QUANTILE_SERIES)
            )
            for series in offered["series"].unique():
                own = site.model_copy(
                    update={"forecast": site.forecast.model_copy(update={"series": series})}
                )
                rows = site_rows(site_name, own, "forecast", lambda *_, rows=offered: rows)
                parts.append(rows.assign(**labels, quantile=QUANTILE_SERIES[series]))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def gather_other_forecasts(portfolios: Mapping[str, Portfolio], lookup: Lookup) -> pd.DataFrame:
    parts = [
        site_rows(site_name, site.model_copy(update={"forecast": spec}), "forecast", lookup).assign(
            portfolio=name, site=site_name, supplier=n
        )
        for name, portfolio in portfolios.items()
        for site_name, site in portfolio.sites.items()
        for n, spec in enumerate(site.other_forecasts, 1)
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
