"""The `wind_conditions` table: the wind at the hub of each site that has a mast."""

from collections.abc import Mapping

import pandas as pd

from windbid.masts.conditions import conditions_at_hub
from windbid.settings.portfolio import Portfolio


def hub_conditions(
    moments: pd.DataFrame, mast_flags: pd.DataFrame, portfolios: Mapping[str, Portfolio]
) -> pd.DataFrame:
    """The conditions of every site that has a mast. A period without a trusted cup has no row."""
    parts = []
    for name, portfolio in portfolios.items():
        for site_name, site in portfolio.sites.items():
            if site.mast is None:
                continue
            sensors = [
                s for s in set(moments["sensor"]) if s.rpartition("/")[0] == (site.mast.name or "")
            ]
            mine = moments[moments["sensor"].isin(sensors)]
            if (mine["series"] == "wind_speed").any():
                parts.append(
                    conditions_at_hub(mine, mast_flags, site.mast).assign(
                        portfolio=name, site=site_name
                    )
                )
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
