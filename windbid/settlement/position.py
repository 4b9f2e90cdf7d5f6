"""One day's awards and schedule, priced on what happened."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Columns, Floats
from windbid.days import Periods
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules
from windbid.settlement.revenue import (
    Delivery,
    Outturn,
    Reserve,
    deliver,
    energy_revenue,
    imbalance_revenue,
)


@dataclass(frozen=True, eq=False)
class Operation:
    """What a schedule adds to its awards, by period."""

    limit_mw: Floats | float = np.inf
    intraday_mw: Floats | float = 0.0
    intraday_price: Floats | float = 0.0
    storage_mw: Floats | float = 0.0
    storage_reserve_mw: tuple[Floats, Floats] | None = None
    storage_cost: Floats | float = 0.0
    """Per hour."""


AS_BID = Operation()


def settle_position(
    energy_mw: Floats,
    award: Mapping[str, Award],
    outturn: Outturn,
    rules: DayRules,
    setpoints: Columns | None = None,
    operation: Operation = AS_BID,
) -> dict[str, Floats]:
    """One day's settlement by period, averaged over the outturn's rows if it has several."""
    reserves = [
        Reserve(product, award[name].mw, award[name].price)
        for name, product in rules.reserves.items()
        if name in award
    ]
    position_mw = (
        energy_mw + operation.intraday_mw - operation.storage_mw
    )  # what the wind must meet
    rival_mw = position_mw if rules.serving == "cheapest" else None
    delivery = deliver(reserves, outturn, rival_mw, operation.storage_reserve_mw)
    output_mw = np.minimum(delivery.output_mw, operation.limit_mw)
    delivery = replace(
        delivery,
        output_mw=output_mw,
        operating_cost=output_mw * outturn.cost_per_mwh * outturn.hours,
    )
    energy = energy_revenue(energy_mw, outturn)
    saving: Floats = np.full(len(rules.periods), np.nan)
    if setpoints:
        delivery, saving = _with_setpoints(delivery, setpoints, position_mw, outturn, rules)
    imbalance = imbalance_revenue(position_mw, delivery.output_mw, outturn)
    intraday = operation.intraday_mw * operation.intraday_price * outturn.hours
    delivery = replace(
        delivery, operating_cost=delivery.operating_cost + operation.storage_cost * outturn.hours
    )
    parts = {
        "available_mw": outturn.available_mw,
        "energy_mw": energy_mw,
        "output_mw": delivery.output_mw,
        "reserve_mw": delivery.reserve_mw,
        "reserve_shortfall_mw": delivery.shortfall_mw,
        "shortfall_chance": 1.0 * (delivery.shortfall_mw > 0),
        "energy_revenue": energy,
        "imbalance_revenue": imbalance,
        "reserve_revenue": delivery.reserve_revenue,
        "shortfall_penalty": delivery.shortfall_penalty,
        "operating_cost": delivery.operating_cost,
        "intraday_revenue": intraday,
        "revenue": energy + intraday + imbalance + delivery.net,
        "setpoint_saving": saving,
    }
    return {name: np.atleast_2d(values).mean(axis=0) for name, values in parts.items()}


def _with_setpoints(
    delivery: Delivery, setpoints: Columns, energy_mw: Floats, outturn: Outturn, rules: DayRules
) -> tuple[Delivery, Floats]:
    """The delivery less the margin that gusts call for, and what the robust margin would cost more."""
    tens = Periods(setpoints["start_utc"], setpoints["end_utc"])
    overlap = np.minimum(rules.periods.end[:, None], tens.end) - np.maximum(
        rules.periods.start[:, None], tens.start
    )
    share = np.maximum(overlap, 0) / (rules.periods.end - rules.periods.start)[:, None]
    output_mw = np.clip(
        delivery.output_mw - share @ setpoints["margin_mw"], 0, outturn.available_mw
    )
    robust_mw = np.clip(
        output_mw - share @ (setpoints["saved_mwh"] / tens.hours), 0, outturn.available_mw
    )
    cost = outturn.cost_per_mwh * outturn.hours
    ours, robust = (
        imbalance_revenue(energy_mw, each, outturn) - cost * each for each in (output_mw, robust_mw)
    )
    return replace(delivery, output_mw=output_mw, operating_cost=cost * output_mw), ours - robust
