"""One day's awards and schedule, priced on what happened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Columns, Floats
from windbid.days import Periods
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules
from windbid.settlement.reserves import Reserve, deliver
from windbid.settlement.revenue import (
    Outturn,
    energy_parts,
    energy_value,
    net_of,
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
    metered_mw: Floats | None = None
    """The output, if the farm really followed this schedule."""
    auction_trades: Sequence[tuple[Floats, Floats]] = ()
    """For each intraday auction, the MW sold and the price."""
    activations: Sequence[tuple[Floats, Floats]] = ()
    """For each balancing product, the MW activated, downward below zero, and the price."""


AS_BID = Operation()


@dataclass(frozen=True, eq=False)
class Settled:
    """One day by period, averaged over the outturn's rows if it has several."""

    totals: dict[str, Floats]
    by_reserve: dict[str, dict[str, Floats]]


def settle_position(
    energy_mw: Floats,
    award: Mapping[str, Award],
    outturn: Outturn,
    rules: DayRules,
    setpoints: Columns | None = None,
    operation: Operation = AS_BID,
) -> Settled:
    names, hours = [name for name in rules.reserves if name in award], outturn.hours
    reserves = [Reserve(rules.products[name], award[name].mw, award[name].price) for name in names]
    trades = [
        (operation.intraday_mw * np.ones(len(hours)), operation.intraday_price),
        *operation.auction_trades,
    ]
    traded_mw = np.sum([mw for mw, _ in trades], axis=0)
    activated_mw = sum((mw for mw, _ in operation.activations), np.zeros(len(hours)))
    position_mw = energy_mw + traded_mw - operation.storage_mw
    rival_mw = position_mw if rules.serving == "cheapest" else None
    delivery = deliver(reserves, outturn, rival_mw, operation.storage_reserve_mw)
    output_mw, saving = (
        np.minimum(delivery.output_mw, operation.limit_mw),
        np.full(len(hours), np.nan),
    )
    if operation.metered_mw is not None:
        output_mw = operation.metered_mw
    elif setpoints:
        output_mw, saving = _with_setpoints(output_mw, setpoints, position_mw, outturn, rules)
    if operation.metered_mw is None and operation.activations:
        output_mw = np.clip(output_mw + activated_mw, 0, outturn.available_mw)
    position_mw = position_mw + activated_mw
    money = energy_parts(energy_mw, output_mw, outturn, position_mw)
    money["intraday_revenue"] = sum(mw * price for mw, price in trades) * hours
    money["activation_revenue"] = sum(mw * price for mw, price in operation.activations) * hours
    money["fees"] = (
        money["fees"] + outturn.contract.trading_fee * sum(np.abs(mw) for mw, _ in trades) * hours
    )
    money["operating_cost"] = money["operating_cost"] + operation.storage_cost * hours
    money |= {
        "reserve_revenue": delivery.total("revenue"),
        "shortfall_penalty": delivery.total("penalty"),
    }
    totals = {
        "available_mw": outturn.available_mw,
        "energy_mw": energy_mw,
        "output_mw": output_mw,
        "reserve_mw": sum((each.awarded_mw for each in reserves), np.zeros(len(hours))),
        **_shortfall(delivery.total("shortfall_mw")),
        **money,
        "revenue": net_of(money),
        "setpoint_saving": saving,
        "intraday_mw": traded_mw,
        "activated_mw": activated_mw,
        "imbalance_mw": output_mw - position_mw,
    }
    by_reserve = {
        name: {
            "reserve_revenue": each.revenue,
            "shortfall_penalty": each.penalty,
            **_shortfall(each.shortfall_mw),
        }
        for name, each in zip(names, delivery.served, strict=True)
    }
    return Settled(_means(totals), {name: _means(parts) for name, parts in by_reserve.items()})


def _shortfall(shortfall_mw: Floats) -> dict[str, Floats]:
    return {"reserve_shortfall_mw": shortfall_mw, "shortfall_chance": 1.0 * (shortfall_mw > 0)}


def _means(parts: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        name: values if values.ndim == 1 else values.mean(axis=0) for name, values in parts.items()
    }


def _with_setpoints(
    output_mw: Floats, setpoints: Columns, position_mw: Floats, outturn: Outturn, rules: DayRules
) -> tuple[Floats, Floats]:
    """The output less the margin that gusts call for, and what the robust margin would cost more."""
    tens, periods = Periods(setpoints["start_utc"], setpoints["end_utc"]), rules.periods
    overlap = np.minimum(periods.end[:, None], tens.end) - np.maximum(
        periods.start[:, None], tens.start
    )
    share = np.maximum(overlap, 0) / (periods.end - periods.start)[:, None]
    output_mw = np.clip(output_mw - share @ setpoints["margin_mw"], 0, outturn.available_mw)
    robust_mw = np.clip(
        output_mw - share @ (setpoints["saved_mwh"] / tens.hours), 0, outturn.available_mw
    )
    return output_mw, energy_value(position_mw, output_mw, outturn) - energy_value(
        position_mw, robust_mw, outturn
    )
