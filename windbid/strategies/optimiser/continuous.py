"""The rest of the day planned again: in each intraday auction, and an hour before each period."""

from dataclasses import replace

import numpy as np

from windbid.arrays import Floats, Mask, or_zero
from windbid.markets.orders import Order
from windbid.plant.commitments import StoragePlan
from windbid.plant.storage import NO_STORAGE, Storage
from windbid.scenarios.calls import call_drift_hours
from windbid.scenarios.learnt_prices import expected_depth_mw, intraday_price
from windbid.strategies.later_gates import LaterGate
from windbid.strategies.optimiser.dispatch import Dispatch, DispatchDay
from windbid.strategies.optimiser.plant_model import SOLVER_NOISE_MW
from windbid.strategies.optimiser.rounding import deliverable_mw


def continuous_order(
    gate: LaterGate, storage: Storage, wind_gives_reserve: bool, risk: float
) -> Order:
    """Trade what the plan leaves open. The wind holds only the reserve that it misses with at most `risk`.

    Without a market, storage keeps to what it has sold, and leaves that only to hold its reserve.
    """
    wind_mw, idle_mw = gate.forecast_mw(), np.zeros((3, len(gate.closing)))
    if storage is NO_STORAGE:
        plan, stored_mwh = StoragePlan(idle_mw[0], idle_mw[1:]), or_zero(gate.stored_mwh).round(6)
    else:
        plan, stored_mwh = _replanned(gate, storage, wind_gives_reserve, risk)
    plan = _snapped(plan, gate)
    output_mw = replace(gate.commitments, plan=plan).planned_output_mw(gate.plant, wind_mw)
    return Order.single(
        (output_mw + plan.power_mw - gate.sold_mw).round(6) + 0.0,
        storage_mw=plan.power_mw,
        storage_up_mw=plan.reserve_mw[0],
        storage_down_mw=plan.reserve_mw[1],
        stored_mwh=stored_mwh,
    )


def _replanned(
    gate: LaterGate, storage: Storage, wind_gives_reserve: bool, risk: float
) -> tuple[StoragePlan, Floats]:
    """Storage's plan for the rest of the day, and the charge that it leaves after each period."""
    model, period = _warm_model(gate, storage, wind_gives_reserve), int(gate.closing.argmax())
    model.storage.start_from(period, float(or_zero(gate.stored_mwh)), gate.drawn_mwh)
    sold_mw = gate.sold_mw if model.day.trades_wind else or_zero(gate.storage_sold_mw)
    secure_mw, firm = gate.forecast_mw(risk), int(np.flatnonzero(gate.closing)[-1]) + 1
    plan = model.solve(gate.plant.grid, sold_mw, gate.forecast_mw(), secure_mw, firm)
    gate.kept[Dispatch] = model
    return plan, model.programme.value(model.storage.stored[1:])


def auction_plan(gate: LaterGate, storage: Storage, is_open: Mask, risk: float) -> StoragePlan:
    """What storage is to do after an intraday auction, in which it changes the periods that are open.

    It trades no more than the auction has lately had room for, as a sale whose purchase is cut short may
    not be deliverable. It sells no energy that only a call for balancing energy would bring.
    """
    rules, known = gate.rules, gate.known_at(gate.time)
    auction, sold_mw = rules.intraday[gate.product.name], or_zero(gate.storage_sold_mw)
    price = intraday_price(known, rules, auction.price_series, gate.day_ahead_price)
    day = _dispatch_day(gate, storage, price)
    model = Dispatch(replace(day, calls={}, in_auction=True, trades_wind=False))
    model.limit_trades(np.where(is_open, expected_depth_mw(known, rules, auction), 0))
    model.storage.start_from(gate.stored_at, gate.stored_mwh, gate.drawn_mwh)
    plan = model.solve(gate.plant.grid, sold_mw, gate.forecast_mw(), gate.forecast_mw(risk))
    planned_mw = np.where(is_open, plan.power_mw - sold_mw, np.nan)
    trade_mw = deliverable_mw(model, planned_mw, np.arange(len(sold_mw)), auction.step_mw)
    return replace(_snapped(plan, gate), power_mw=(sold_mw + trade_mw).round(6))


def _snapped(plan: StoragePlan, gate: LaterGate) -> StoragePlan:
    """With all of the reserve wherever the solver misses that only by its own noise."""
    reserve_mw = gate.commitments.reserve_mw
    has_all = plan.reserve_mw > reserve_mw - SOLVER_NOISE_MW
    return StoragePlan(plan.power_mw, np.where(has_all, reserve_mw, plan.reserve_mw))


def _dispatch_day(gate: LaterGate, storage: Storage, price: Floats) -> DispatchDay:
    commitments = gate.commitments
    unsure_hours: Floats | float = 0.0
    if not gate.plant.has_wind and commitments.reserve_mw.any():
        known = gate.known_at(gate.rules.last_gate)
        unsure_hours = call_drift_hours(known, gate.rules, gate.trades_continuously)
    return DispatchDay(
        gate.rules,
        storage,
        gate.contract,
        {name: each.price for name, each in commitments.awards.items()},
        price,
        {name: each.mw for name, each in commitments.reserves.items()},
        np.asarray(commitments.stopped),
        gate.expected_calls,
        reserve_calls=gate.expected_reserve_calls,
        unsure_hours=unsure_hours,
    )


def _warm_model(gate: LaterGate, storage: Storage, wind_gives_reserve: bool) -> Dispatch:
    """The model of the gate before, unless a result has since changed the reserve or stopped the farm."""
    commitments, rules = gate.commitments, gate.rules
    stopped = np.asarray(commitments.stopped)
    key = Dispatch, commitments.reserve_mw.tobytes(), stopped.tobytes(), gate.is_priced
    if key not in gate.kept:
        price, states_its_part = gate.day_ahead_price, not np.isnan(gate.storage_sold_mw).all()
        # What storage has traded on the auctions' prices must not be undone on the day-ahead one.
        if rules.intraday and states_its_part and gate.is_priced:
            # As of the day's first gate, so that a plan does not depend on where its walk began.
            known = gate.known_at(int(gate.product.gates[0]))
            price = intraday_price(known, rules, rules.intraday_series, price)
        day = replace(
            _dispatch_day(gate, storage, price),
            wind_gives_reserve=wind_gives_reserve,
            trades_wind=gate.is_priced or not states_its_part,
        )
        gate.kept[key] = Dispatch(day)
        if not day.trades_wind:
            gate.kept[key].limit_trades(0)
    model: Dispatch = gate.kept[key]
    return model
