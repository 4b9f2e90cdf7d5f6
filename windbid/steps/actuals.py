"""What really happened. Only settlement and hindsight see it."""

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.markets.model import DayRules
from windbid.settings.home import Settings
from windbid.settlement.revenue import Outturn, imbalance_prices
from windbid.steps.market_prices import PriceBook
from windbid.steps.site_power import describe_gap
from windbid.timeline import Timeline, timelines


class Actuals:
    """Available power and prices as they turned out."""

    def __init__(
        self, available_power: pd.DataFrame, prices: PriceBook, settings: Settings
    ) -> None:
        self._power = timelines(available_power, ["portfolio", "site"], "power_mw")
        self._prices = prices
        self._portfolios = settings.portfolios

    def price(self, name: str, series: str, rules: DayRules) -> Floats:
        return self._prices.on(self._portfolios[name].market, series, rules)

    def priced(self, name: str, rules: DayRules, available_mw: Floats) -> Outturn:
        """Some available power at the prices that occurred."""
        day_ahead = self.price(name, rules.series(rules.energy), rules)
        surplus, deficit = imbalance_prices(
            rules, day_ahead, lambda series: self.price(name, series, rules)
        )
        cost = self._portfolios[name].cost_per_mwh
        return Outturn(rules.periods.hours, available_mw, day_ahead, surplus, deficit, cost)

    def outturn(self, name: str, rules: DayRules) -> Outturn:
        available_mw = np.zeros(len(rules.periods))
        for site_name, site in self._portfolios[name].sites.items():
            power = self._power.get((name, site_name), Timeline.empty())
            available_mw += power.require(
                rules.periods, *describe_gap(site_name, site, "production")
            )
        return self.priced(name, rules, available_mw)
