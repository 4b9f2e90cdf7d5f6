"""What really happened. Only settlement and hindsight see it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.markets.clearing import depth_mw
from windbid.markets.model import DayRules
from windbid.markets.offers import block_mean
from windbid.settings.home import Settings
from windbid.settlement.revenue import Outturn, imbalance_prices
from windbid.steps.market_prices import PriceBook
from windbid.steps.site_power import describe_gap
from windbid.strategies.base import Auction
from windbid.timeline import Timeline, finest_readings, timelines


class Actuals:
    """Available power and prices as they turned out."""

    def __init__(
        self, available_power: pd.DataFrame, prices: PriceBook, settings: Settings
    ) -> None:
        self._power = timelines(available_power, ["portfolio", "site"], "power_mw")
        metered = available_power.assign(
            metered_mw=available_power["metered_mw"].fillna(available_power["power_mw"])
        )
        self._metered = timelines(metered, ["portfolio", "site"], "metered_mw")
        self._prices, self._portfolios = prices, settings.portfolios

    def auctions(self, name: str, rules: DayRules) -> dict[str, Auction]:
        """The best that each reserve's auction had to give."""
        market, found = self._portfolios[name].market, {}
        for product, kind in rules.reserves.items():
            price = self.price(name, rules.series(product), rules)
            if kind.pricing == "as_bid":
                marginal = block_mean(
                    self.price(name, f"{rules.series(product)}_marginal", rules), rules, product
                )
                ticks = np.floor(np.round(marginal / kind.price_tick, 6))
                price = np.minimum(ticks * kind.price_tick, kind.price_limits[1]).round(6)
                price = price[rules.block_of(product)]
            found[product] = Auction(
                price, depth_mw(self._prices.volume_mw(market, product, rules), rules, product)
            )
        return found

    def price(self, name: str, series: str, rules: DayRules) -> Floats:
        return self._prices.on(self._portfolios[name].market, series, rules)

    def priced(self, name: str, rules: DayRules, available_mw: Floats) -> Outturn:
        """Some available power at the prices that occurred."""
        contract = self._portfolios[name].contract_on(rules.day)
        day_ahead = self.price(name, rules.series(rules.energy), rules)
        if contract.has_buyer:
            return Outturn(
                rules.periods.hours, available_mw, day_ahead, day_ahead, day_ahead, contract
            )
        surplus, deficit = imbalance_prices(
            rules, day_ahead, lambda series: self.price(name, series, rules)
        )
        return Outturn(
            rules.periods.hours,
            available_mw,
            day_ahead,
            surplus,
            deficit,
            contract,
            price_impact=rules.price_impact,
        )

    def outturn(self, name: str, rules: DayRules) -> Outturn:
        outturn = self.priced(name, rules, self._total_mw(self._power, name, rules))
        sites = [
            self._power[name, site].during(rules.periods) for site in self._portfolios[name].sites
        ]
        return replace(outturn, readings_mw=finest_readings(sites, rules.periods))

    def metered_mw(self, name: str, rules: DayRules) -> Floats:
        return self._total_mw(self._metered, name, rules)

    def _total_mw(
        self, power: Mapping[tuple[str, ...], Timeline], name: str, rules: DayRules
    ) -> Floats:
        total_mw = np.zeros(len(rules.periods))
        for site_name, site in self._portfolios[name].sites.items():
            readings = power.get((name, site_name), Timeline.empty())
            total_mw += readings.require(
                rules.periods, *describe_gap(site_name, site, "production")
            )
        return total_mw
