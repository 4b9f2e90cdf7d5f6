"""What energy earns in each period. Arrays broadcast, with periods on the last axis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from windbid.arrays import Floats
from windbid.settlement.contracts import Contract

CHARGES = "shortfall_penalty", "operating_cost", "fees"
PARTS = {
    "energy_revenue": "Day-ahead energy",
    "intraday_revenue": "Intraday trades",
    "activation_revenue": "Activation",
    "imbalance_revenue": "Imbalance",
    "reserve_revenue": "Reserve",
    "support_revenue": "Support",
    "shortfall_penalty": "Penalties",
    "operating_cost": "Operating costs",
    "fees": "Fees",
}
"""The columns of `settlements` that make up `revenue`, with their names for a reader."""


@dataclass(frozen=True, eq=False)
class Outturn:
    """What happened in each period, the energy prices that go with it, and the terms that it is paid on."""

    hours: Floats
    available_mw: Floats
    day_ahead_price: Floats
    surplus_price: Floats
    deficit_price: Floats
    contract: Contract = field(default_factory=Contract)
    activation: Floats | None = None
    """The share of each period for which reserve was called, where that is known."""
    price_impact: float = 0.0
    readings_mw: Floats | None = None
    """Where the meter is finer than the periods: a row for each equal part of them."""

    def take(self, periods: slice) -> "Outturn":
        arrays = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **{name: value[..., periods] for name, value in arrays.items()})  # type: ignore[arg-type]

    def capped(self, most_mw: Floats | float) -> "Outturn":
        """With no more wind than this."""
        if self.readings_mw is None:
            return replace(self, available_mw=np.minimum(self.available_mw, most_mw))
        readings_mw = np.minimum(self.readings_mw, most_mw)
        lost_mw = (self.readings_mw - readings_mw).mean(axis=0)
        return replace(self, available_mw=self.available_mw - lost_mw, readings_mw=readings_mw)

    @property
    def finest_mw(self) -> list[Floats]:
        return [self.available_mw] if self.readings_mw is None else list(self.readings_mw)


def energy_revenue(energy_mw: Floats, outturn: Outturn) -> Floats:
    """Income from the energy sold the day before."""
    return energy_mw * outturn.day_ahead_price * outturn.hours


def imbalance_revenue(energy_mw: Floats, output_mw: Floats, outturn: Outturn) -> Floats:
    """Income from a surplus over the energy sold, or the cost of a deficit, at the price that it leaves."""
    imbalance_mwh = (output_mw - energy_mw) * outturn.hours
    price = outturn.surplus_price
    if outturn.deficit_price is not price:
        price = np.where(imbalance_mwh >= 0, price, outturn.deficit_price)
    if outturn.price_impact:
        price = price - outturn.price_impact * imbalance_mwh
    return imbalance_mwh * price


def energy_parts(
    energy_mw: Floats, output_mw: Floats, outturn: Outturn, position_mw: Floats | None = None
) -> dict[str, Floats]:
    """The money from the energy sold and the output. `position_mw` is what the wind must meet."""
    position_mw, contract = energy_mw if position_mw is None else position_mw, outturn.contract
    imbalance_mw = np.abs(output_mw - position_mw)
    fees = contract.trading_fee * np.abs(energy_mw) + contract.imbalance_fee * imbalance_mw
    own = output_parts(output_mw, outturn, contract)
    return {
        "energy_revenue": energy_revenue(energy_mw, outturn),
        "imbalance_revenue": imbalance_revenue(position_mw, output_mw, outturn),
        "support_revenue": own["support_revenue"],
        "fees": fees * outturn.hours,
        "operating_cost": own["operating_cost"],
    }


def output_parts(output_mw: Floats, outturn: Outturn, contract: Contract) -> dict[str, Floats]:
    """The support that some output earns under a contract, and what it costs to produce."""
    support_price = contract.support_price(outturn.day_ahead_price)
    return {
        "support_revenue": output_mw * support_price * outturn.hours,
        "operating_cost": output_mw * contract.cost_per_mwh * outturn.hours,
    }


def sign_of(part: str) -> int:
    """1 for a part of the revenue that is added, and -1 for one that is subtracted."""
    return -1 if part in CHARGES else 1


def net_of(parts: Mapping[str, Floats]) -> Floats:
    """The incomes less the charges."""
    net = np.zeros(np.broadcast_shapes(*map(np.shape, parts.values())))
    for name, money in parts.items():
        (np.subtract if name in CHARGES else np.add)(net, money, out=net)
    return net


def energy_value(energy_mw: Floats, output_mw: Floats, outturn: Outturn) -> Floats:
    return net_of(energy_parts(energy_mw, output_mw, outturn))
