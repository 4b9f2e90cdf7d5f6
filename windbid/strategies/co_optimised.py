"""Price-quantity curves for energy and every reserve, decided gate by gate on joint scenarios."""

from pydantic import Field

from windbid.arrays import Floats
from windbid.markets.offers import Offer, block_minimum
from windbid.scenarios.prices import price_scenarios
from windbid.storage import Storage
from windbid.strategies.base import GateStrategy, Outlook
from windbid.strategies.energy_curve import energy_offers
from windbid.strategies.forecast_rules import energy_offer
from windbid.strategies.joint_day import JointDay, Position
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

    def rebids(self, storage: Storage | None) -> tuple[Storage, bool] | None:
        return None if storage is None else (storage, True)

    def may_offer_mw(self, outlook: Outlook, product: str) -> Floats:
        """The most of a reserve that is secure enough to offer, by block."""
        rules, backed = (
            outlook.rules,
            outlook.storage.standing_reserve_mw if outlook.storage else (0, 0),
        )
        kind = rules.products[product]
        storage_mw = {"up": backed[0], "down": backed[1]}.get(kind.direction, sum(backed))
        return (
            block_minimum(outlook.secure_mw(self.delivery_probability) + storage_mw, rules, product)
            / kind.width
        )

    def fallback(self, outlook: Outlook) -> str | None:
        """With no prices at all there is nothing to weigh, and a bid is better than none."""
        rules = outlook.rules
        if outlook.expected_prices or len(
            outlook.known_prices(rules.series(rules.energy), rules.energy)
        ):
            return None
        return "sells the point forecast and no reserve, as it has no recent prices"

    def bid(self, outlook: Outlook) -> list[Offer]:
        """At each gate, plan all that is still open on the prices published by then, and submit what is due.

        What was submitted before stays, and clears in each scenario at that scenario's prices.
        """
        rules, submitted = outlook.rules, dict[str, list[Offer]]()
        if self.fallback(outlook):
            return [energy_offer(outlook.point_mw, outlook)]
        draws = outlook.draws(DRAWS)
        power_mw = draws.power_mw["steered_mw" if self.steering else "waked_mw"]
        for gate in sorted({rules.gate(name) for name in rules.products}):
            due = [name for name in rules.products if rules.gate(name) == gate]
            prices = price_scenarios(lambda series: outlook.known_prices(series, due[0]), rules)  # noqa: B023
            day = JointDay.of(outlook, prices, power_mw, draws.activation)
            position, planned = Position.empty(day), dict(submitted)
            if rules.energy in submitted:
                position = position.selling(day.cleared_mw(submitted[rules.energy]))
            for name in (each for each in rules.reserves if rules.series(each) in prices.prices):
                if name not in planned:
                    planned[name] = reserve_offers(
                        day,
                        position,
                        name,
                        self.may_offer_mw(outlook, name),
                        self.delivery_probability,
                    )
                position = position.holding(day, name, day.cleared_mw(planned[name]))
            if rules.energy in due:
                later = {name for name in rules.reserves if rules.gate(name) > gate}
                planned[rules.energy] = energy_offers(
                    day, planned, later, self.risk_aversion, self.tail
                )
            submitted |= {name: planned.get(name, []) for name in due}
        return [offer for name in rules.products for offer in submitted[name]]
