"""Price-quantity curves for energy and every reserve, decided gate by gate on joint scenarios."""

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.markets.clearing import depth_mw
from windbid.markets.offers import Offer, block_minimum
from windbid.markets.products import SERVING_ORDER, volume_series
from windbid.scenarios.prices import price_scenarios
from windbid.storage import Storage
from windbid.strategies.base import GateStrategy
from windbid.strategies.energy_curve import energy_offers
from windbid.strategies.forecast_rules import energy_offer
from windbid.strategies.joint_day import JointDay, Position
from windbid.strategies.outlook import Outlook
from windbid.strategies.reserve_curve import reserve_offers

DRAWS = 200


class CoOptimised(GateStrategy):
    """Bid prices as well as quantities: reserve at its opportunity cost, and energy on a curve."""

    delivery_probability: float = Field(0.9, ge=0.9, le=0.999)
    """No reserve is offered beyond the power that is there with this probability."""
    risk_aversion: float = Field(0.0, ge=0, le=1)
    """The weight of the day's CVaR against its expected revenue, in choosing the energy bids."""
    tail: float = Field(0.1, gt=0, le=1)
    """The share of worst outcomes whose mean is the CVaR."""
    steering: bool = False
    """Whether to count on wake steering."""

    @property
    def steers(self) -> bool:
        return self.steering

    @property
    def trades_late(self) -> bool:
        return True

    def rebids(self, storage: Storage | None) -> tuple[Storage, bool] | None:
        return None if storage is None else (storage, True)

    def may_offer_mw(self, outlook: Outlook, product: str) -> Floats:
        """The most of a reserve that is secure enough to offer, by block."""
        kind = outlook.rules.products[product]
        up_mw, down_mw = outlook.storage.standing_reserve_mw if outlook.storage else (0, 0)
        storage_mw = {"up": up_mw, "down": down_mw, "symmetric": up_mw + down_mw}[kind.direction]
        secure_mw = outlook.secure_mw(self.delivery_probability) + storage_mw
        return block_minimum(secure_mw, outlook.rules, product) / kind.width

    def fallback(self, outlook: Outlook) -> str | None:
        """Without energy prices there is nothing to weigh, and a bid is better than none."""
        rules = outlook.rules
        if (energy := rules.series(rules.energy)) in outlook.expected_prices or len(
            outlook.known_prices(energy)
        ):
            return None
        return "sells the point forecast and no reserve, as it has no recent prices"

    def bid(self, outlook: Outlook) -> list[Offer]:
        """Plan all that is still open. Offers that await their result clear at each scenario's prices."""
        rules = outlook.rules
        if self.fallback(outlook):
            return [energy_offer(outlook.point_mw, outlook)]
        draws = outlook.draws(DRAWS)
        power_mw = draws.power_mw["steered_mw" if self.steering else "waked_mw"]
        day = JointDay.of(
            outlook, price_scenarios(outlook.known_prices, rules), power_mw, draws.activation
        )
        position = Position.empty(day)
        planned = {name: outlook.standing(name) for name in outlook.submitted}
        if rules.energy in planned:
            position = position.selling(day.cleared_mw(planned[rules.energy]))
        priced = [name for name in rules.reserves if rules.series(name) in day.prices]

        def claim(name: str) -> tuple[bool, int, float]:
            """What is sold already has the first claim on the wind, and of like reserves the dearest."""
            serving = SERVING_ORDER.index(rules.products[name].direction)
            return name not in outlook.submitted, serving, -day.prices[rules.series(name)].mean()

        for name in sorted(priced, key=claim):
            if name not in planned:
                most_mw = self.may_offer_mw(outlook, name)
                if (volume_mw := day.prices.get(volume_series(name))) is not None:
                    most_mw = np.minimum(most_mw, depth_mw(volume_mw.max(axis=0), rules, name))
                planned[name] = reserve_offers(
                    day, position, name, most_mw, self.delivery_probability
                )
            position = position.holding(day, name, day.cleared_mw(planned[name]))
        is_tied = any(rules.products[name].max_share_of_energy for name in outlook.due)
        if rules.energy in outlook.due or (is_tied and rules.energy not in planned):
            later = {name for name in priced if rules.gate(name) > rules.gate(rules.energy)}
            reserves = {name: planned[name] for name in priced}
            planned[rules.energy] = energy_offers(
                day, reserves, later, self.risk_aversion, self.tail
            )
        return [offer for name in rules.products for offer in planned.get(name, [])]
