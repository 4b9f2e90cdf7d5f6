"""Planning wind with storage the day before, and re-planning it an hour before each period."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from windbid.arrays import Floats, sum_by
from windbid.markets.model import DayRules
from windbid.markets.offers import limit_mw
from windbid.settlement.reserves import reserve_terms
from windbid.storage import Storage
from windbid.strategies.solving import KeptModel

TIE = 1e-3
"""Per MWh: of equal plans, prefer the one that trades and cycles least."""
TIME_LIMIT_S = 60.0
ROUNDING_MW = 1e-6
FIXED = "charge", "discharge", "storage_up", "storage_down"
"""Once a period's are fixed, its other decisions follow."""
DECIDED = ("sold", "bought", "wind_up", "wind_down", *FIXED)


@dataclass(frozen=True, eq=False)
class StorageDay:
    """One day's plant and prices, by period."""

    rules: DayRules
    capacity_mw: float
    storage: Storage
    wind_gives_reserve: bool
    prices: Mapping[str, Floats]
    """By product."""
    intraday_price: Floats
    cost_per_mwh: Floats | float = 0.0
    """Of the wind, less any support."""
    limits_mw: Mapping[str, Floats] = field(default_factory=dict)
    """The most that the market is expected to take of some reserves."""


@lru_cache(maxsize=16)
def _kept(shape: Any) -> KeptModel:
    from windbid.strategies.storage_model import build_model

    return build_model(shape)


def _prepared(
    day: StorageDay, build: Callable[[Any], KeptModel]
) -> tuple[KeptModel, dict[str, Floats]]:
    """The model with the day's costs, and the upper limit of each decision."""
    from windbid.strategies.storage_model import Shape

    rules, storage, hours = day.rules, day.storage, day.rules.periods.hours
    energy_price = day.prices[rules.energy]
    terms = {
        name: reserve_terms(p, day.prices[name], energy_price) for name, p in rules.reserves.items()
    }
    sides = [
        [n for n, p in rules.reserves.items() if p.direction in (side, "symmetric")]
        for side in ("up", "down")
    ]
    up, down = (
        max((rules.products[n].activation_share for n in names), default=0.0) for names in sides
    )
    blocks = tuple(
        (p.direction, tuple(rules.block_of(n).tolist())) for n, p in rules.products.items()
    )
    kept = build(
        Shape(
            float(hours[0]),
            blocks,
            storage,
            (1.0, 1.0) if storage.activation == "full" else (up, down),
        )
    )
    income = {rules.energy: energy_price} | {name: each.income for name, each in terms.items()}
    kept.cost(
        "bid",
        -np.concatenate([sum_by(rules.block_of(n), hours * income[n]) for n in rules.products]),
    )
    costs: dict[str, Floats | float] = {
        "sold": TIE - day.intraday_price,
        "bought": TIE + day.intraday_price,
        "forecast": day.cost_per_mwh,
        "wind_up": -day.cost_per_mwh,
        "wind_down": 2 * TIE + storage.reserve_cost,
        "charge": TIE,
        "discharge": TIE + storage.cost_per_mwh,
        "storage_up": storage.reserve_cost,
        "storage_down": storage.reserve_cost,
    }
    for side, names in zip(("short_up", "short_down"), sides, strict=True):
        # Reserve is served first, so missing it must never be the cheaper choice.
        costs[side] = (
            np.max(
                [
                    np.abs(day.intraday_price) + np.maximum(-day.cost_per_mwh, 0) + 1,
                    *(terms[n].cost_of_missing for n in names),
                ],
                axis=0,
            )
            + storage.reserve_cost
        )
    for name, cost in costs.items():
        kept.cost(name, hours * cost)
    lowest, highest = (
        np.r_[np.full(len(hours) - 1, mwh), storage.midnight_mwh] for mwh in storage.limits_mwh
    )
    kept.bound("stored", lowest, highest)
    high = {name: np.full(len(hours), np.inf) for name in DECIDED}
    # At a negative price, charging and discharging at once would be paid for wasting energy.
    high["discharge"] = np.where(np.minimum(day.intraday_price, energy_price) < 0, 0, np.inf)
    if not day.wind_gives_reserve:
        high["wind_up"] = high["wind_down"] = np.zeros(len(hours))
    return kept, high


def plan_day_ahead(
    day: StorageDay,
    forecast_mw: Floats,
    secure_mw: Floats,
    closed_mw: Mapping[str, Floats] | None = None,
) -> tuple[dict[str, Floats], float]:
    """Each product's bids by block, before rounding, and the profit that the plan expects.

    The bids in `closed_mw` stand. If the forecast has fallen below them, the plan buys or falls short.
    """
    (kept, high), rules, closed_mw = _prepared(day, _kept), day.rules, closed_mw or {}

    def closed(*directions: str) -> Floats:
        names = (name for name in closed_mw if rules.products[name].direction in directions)
        return sum(
            (closed_mw[name][rules.block_of(name)] for name in names), np.zeros(len(forecast_mw))
        )

    # Energy may be kept for the intraday market, but is bought there only to charge or to keep a promise.
    high["bought"] = np.maximum(day.storage.power_mw - forecast_mw, 0)
    high["bought"] += np.maximum(closed("energy", "up", "symmetric") - forecast_mw, 0)
    if rules.energy in closed_mw:
        high["bought"] += rules.products[rules.energy].rounding_mw
    for name, most in high.items():
        kept.bound(name, 0, most)
    kept.bound("short_up", 0, closed("up", "symmetric"))
    kept.bound("short_down", 0, closed("down", "symmetric"))
    limits = {
        name: closed_mw.get(
            name, np.full(len(rules.blocks(name)), limit_mw(product, day.capacity_mw))
        )
        for name, product in rules.products.items()
    } | dict(day.limits_mw)
    lowest = [mw * (name in closed_mw) for name, mw in limits.items()]
    kept.bound("bid", np.concatenate(lowest), np.concatenate(list(limits.values())))
    kept.bound("forecast", forecast_mw)
    kept.bound("secure", np.minimum(secure_mw, forecast_mw))
    kept.solve(f"the {len(forecast_mw)} periods from 00:00 to 24:00", TIME_LIMIT_S)
    bids = np.split(kept.get("bid"), np.cumsum([len(each) for each in lowest])[:-1])
    return dict(zip(rules.products, bids, strict=True)), -kept.objective


def rebid_hour_ahead(
    day: StorageDay,
    committed_mw: Mapping[str, Floats],
    forecast_mw: Floats,
    newer_mw: Floats,
    build: Callable[[Any], KeptModel] | None = None,
    decided_mw: Mapping[str, Floats] | None = None,
    secure_mw: tuple[Floats, Floats] | None = None,
) -> tuple[dict[str, Floats], Floats]:
    """Period by period: solve the rest of the day on that period's newer forecast, and fix its decisions.

    Returns every variable by period, and each solve's objective. A commitment that cannot be met
    becomes a priced shortfall. `build` makes a new model for each solve, for comparison.
    `decided_mw` holds the `FIXED` decisions that already stand, and NaN for the others.
    The wind holds reserve up to `secure_mw`, by the older and the newer forecast, or else up to those.
    """
    (kept, high), count = _prepared(day, _kept), len(forecast_mw)
    low, objectives = {name: np.zeros(count) for name in high}, np.zeros(count)
    for name, mw in (decided_mw or {}).items():
        low[name] = np.fmax(mw - ROUNDING_MW, 0)
        high[name] = np.where(np.isnan(mw), high[name], mw + ROUNDING_MW)
    wind_mw = {"forecast": (forecast_mw, newer_mw), "secure": secure_mw or (forecast_mw, newer_mw)}
    for t in range(count):
        if build is not None:
            kept, _ = _prepared(day, build)
        if fresh := t == 0 or build is not None:
            kept.bound("bid", np.concatenate([committed_mw[name] for name in day.rules.products]))
            for name in ("short_up", "short_down"):
                kept.bound(name, 0, np.inf)
        for name, (older, newer) in wind_mw.items():
            kept.bound(name, np.concatenate([newer[: t + 1], older[t + 1 :]]))
        for name in high if fresh else FIXED:
            kept.bound(name, low[name], high[name])
        kept.solve(f"period {t + 1}, an hour ahead,", TIME_LIMIT_S, warm=t > 0)
        objectives[t] = kept.objective
        for name in FIXED:
            low[name][t] = high[name][t] = max(kept.get(name)[t], 0)
    return {
        name: kept.get(name).round(6) + 0.0
        for name in (*DECIDED, "stored", "short_up", "short_down")
    }, objectives
