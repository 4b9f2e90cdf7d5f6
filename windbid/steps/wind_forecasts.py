"""The `wind_forecasts` table: each site's weather, in every issue."""

from collections.abc import Callable, Mapping
from datetime import date
from functools import partial

import pandas as pd

from windbid.days import delivery_dates, instants
from windbid.forecasts.wind import SiteModel, SiteWind
from windbid.settings.portfolio import Portfolio
from windbid.sources import Lookup
from windbid.timeline import Timeline, timelines

SERIES = (
    *("wind_speed", "wind_direction", "wind_speed_std", "wind_direction_std"),
    *("turbulence_intensity", "wind_speed_10m", "wind_direction_10m"),
)


SiteModels = Callable[[str, str, date], SiteModel]
"""Gives the model for a portfolio, a site and a day."""


def gather_wind_forecasts(portfolios: Mapping[str, Portfolio], lookup: Lookup) -> pd.DataFrame:
    parts = [
        lookup("weather", [site.weather.area or site_name], SERIES)
        .drop_duplicates(["series", "start_utc", "known_at"], keep="last")
        .assign(portfolio=name, site=site_name)
        for name, portfolio in portfolios.items()
        for site_name, site in portfolio.sites.items()
    ]
    if not parts:
        return pd.DataFrame()
    rows = pd.concat(parts, ignore_index=True).drop(columns=["area", "issued_at", "file"])
    return rows.assign(delivery_date=delivery_dates(instants(rows["start_utc"])))


class WindBook:
    """The `wind_forecasts` table and the wake tables, ready to be asked about a site."""

    def __init__(
        self, wind_forecasts: pd.DataFrame, portfolios: Mapping[str, Portfolio], models: SiteModels
    ) -> None:
        self._series = timelines(wind_forecasts, ["portfolio", "site", "series"], "value")
        self._portfolios, self._models = portfolios, models

    def of(self, name: str, site_name: str) -> SiteWind:
        site = self._portfolios[name].sites[site_name]
        series = {
            each: self._series.get((name, site_name, each), Timeline.empty()) for each in SERIES
        }
        model_on = partial(self._models, name, site_name) if site.wakes else None
        return SiteWind(site_name, series, site.weather, model_on)
