"""The `prequalification` table: each plant with storage, tried on a simulated grid."""

from collections.abc import Mapping

import pandas as pd

from windbid.control.grid_trial import prequalification_figures
from windbid.settings.portfolio import Portfolio


def prequalify(portfolios: Mapping[str, Portfolio]) -> pd.DataFrame:
    return pd.DataFrame(
        {"portfolio": name, **prequalification_figures(portfolio.capacity_mw, portfolio.storage)}
        for name, portfolio in portfolios.items()
        if portfolio.storage
    )
