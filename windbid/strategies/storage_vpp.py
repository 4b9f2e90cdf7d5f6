"""Wind and storage as one plant, bid the day before and re-bid an hour ahead."""

from typing import Literal

import numpy as np
from pydantic import Field

from windbid.markets.offers import Offer, round_down_mw, round_nearest_mw
from windbid.storage import NO_STORAGE, Storage
from windbid.strategies.base import GateStrategy
from windbid.strategies.outlook import Outlook
from windbid.strategies.storage_plan import StorageDay, plan_day_ahead


class StorageVpp(GateStrategy):
    """Day-ahead energy and reserve split between wind and storage, then intraday trades to honour them."""

    case: Literal["real_time", "energy", "storage_reserve", "coordinated"] = "coordinated"
    """The storage thesis's cases: no bids; energy only; reserve from storage alone; reserve from both."""
    security: float | None = Field(0.95, ge=0.9, le=0.999)
    """The probability with which the wind's part of the reserve is there."""

    def rebids(self, storage: Storage | None) -> tuple[Storage, bool] | None:
        if self.case == "real_time":
            return None
        if self.case == "energy":
            return NO_STORAGE, False
        return storage or NO_STORAGE, self.case == "coordinated"

    def bid(self, outlook: Outlook) -> list[Offer]:
        plant = self.rebids(outlook.storage)
        if plant is None:
            return [
                Offer(
                    outlook.rules.energy, np.zeros(len(outlook.rules.blocks(outlook.rules.energy)))
                )
            ]
        outlook = outlook.priced()
        rules, capacity_mw = outlook.rules, outlook.capacity_mw
        prices = {name: outlook.expected_price(rules.series(name)) for name in rules.products}
        intraday = outlook.expected_prices.get(rules.intraday_series, prices[rules.energy])
        secure_mw = outlook.point_mw if self.security is None else outlook.secure_mw(self.security)
        cost = outlook.contract.net_cost(prices[rules.energy])
        day = StorageDay(
            rules, capacity_mw, *plant, prices, intraday, cost, outlook.open_limits_mw()
        )
        bids_mw, profit = plan_day_ahead(day, outlook.point_mw, secure_mw, outlook.committed_mw)
        energy_mw = round_nearest_mw(
            bids_mw[rules.energy], rules.products[rules.energy], capacity_mw
        )
        return [
            Offer(
                rules.energy,
                energy_mw,
                planned_revenue=np.full(len(energy_mw), profit / len(energy_mw)),
            ),
            *(
                Offer(name, round_down_mw(bids_mw[name] + 1e-6, p, capacity_mw))
                for name, p in rules.reserves.items()
            ),
        ]

    @property
    def trades_late(self) -> bool:
        return self.case != "real_time"
