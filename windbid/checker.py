"""Settled periods checked against the ledger and the plant's physics.

It shares no code with the optimiser, the plant or settlement, so that a fault in those cannot hide itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

TOLERANCE = 2e-3
"""In MW, MWh or money."""
KEY = ["strategy", "start_utc"]
BOOKED = "portfolio", "delivery_date", *KEY, "kind", "product", "segment", "mw", "price"
"""The columns of the ledger that are checked."""
INCOME = "energy", "intraday", "activation", "imbalance", "reserve", "support"
COSTS = "shortfall_penalty", "operating_cost", "fees"


@dataclass(frozen=True, eq=False)
class Facts:
    """What the settings say of one portfolio."""

    day_zone: str
    export_limit_mw: float
    import_limit_mw: float
    storage: dict[str, Any] | None
    """The keys of its table."""
    cable: pd.DataFrame
    """The rows of `availability` for the site that storage stands behind."""
    other_sites_mw: float
    obliging: pd.DataFrame
    """A `delivery_date`, a `product` and a `sign` for each reserve that is called as balancing energy."""
    storage_outages: pd.DataFrame
    """The rows of `availability` for storage itself."""


def find_faults(settled: pd.DataFrame, ledger: pd.DataFrame, facts: Facts) -> pd.DataFrame:
    """One portfolio's settled periods that break a rule, with that `rule` in words."""
    rows = settled.sort_values(KEY, ignore_index=True)
    rows["hours"] = (rows["end_utc"] - rows["start_utc"]).dt.total_seconds() / 3600
    booked = ledger[ledger["kind"] != "order"].merge(rows[KEY].assign(row=rows.index), on=KEY)
    checks = (
        _power(rows, facts),
        _books(rows, booked),
        _charge(rows, facts),
        _cycles(rows, booked, facts),
        _calls(rows, booked, facts),
    )
    return pd.concat(
        rows.loc[~(excess <= TOLERANCE), ["delivery_date", *KEY]].assign(rule=rule)
        for check in checks
        for rule, excess in check
    )


Excesses = Iterator[tuple[str, "pd.Series[float]"]]
"""Each rule, and by how much each period breaks it."""


def _power(rows: pd.DataFrame, facts: Facts) -> Excesses:
    export, wind, storage = rows["export_mw"], rows["output_mw"], rows["storage_mw"]
    yield "export is not wind plus storage", (export - wind - storage).abs()
    yield (
        "imbalance is not export less position",
        (rows["imbalance_mw"] - export + rows["position_mw"]).abs(),
    )
    terms = facts.storage or {}
    giving_mw = terms.get("power_mw", 0)
    taking_mw = terms.get("charge_power_mw") or giving_mw
    yield "storage passes its power", (storage - giving_mw).clip(lower=-storage - taking_mw)
    yield "storage runs in an outage", storage.abs() - _limit_mw(rows, facts.storage_outages)
    cable = facts.cable
    is_cable = cable["ceiling_mw"] < cable["running_mw"]
    cable_mw = _limit_mw(rows, cable.assign(ceiling_mw=cable["ceiling_mw"].where(is_cable, np.inf)))
    # A meter is a measurement, and no limit in the settings overrules it.
    is_simulated = rows["basis"] != "metered"
    export_limit_mw = np.minimum(cable_mw + facts.other_sites_mw, facts.export_limit_mw)
    for rule, excess in (
        ("the wind gives more than was there", wind - rows["available_mw"]),
        ("export passes the connection's limit", export - export_limit_mw),
        (
            "import passes the connection's limit",
            -export - np.minimum(cable_mw, facts.import_limit_mw),
        ),
    ):
        yield rule, excess.where(is_simulated, 0)


def _limit_mw(rows: pd.DataFrame, outages: pd.DataFrame) -> "pd.Series[float]":
    """The last known ceiling of each period that an outage covers whole."""
    limit_mw = pd.Series(np.inf, rows.index)
    for outage in outages.sort_values("known_at").to_dict("records"):
        start, end = outage["start_utc"], outage["end_utc"]
        limit_mw[(rows["end_utc"] > start) & (rows["start_utc"] < end)] = np.inf
        limit_mw[(rows["start_utc"] >= start) & (rows["end_utc"] <= end)] = outage["ceiling_mw"]
    return limit_mw


def _summed(
    rows: pd.DataFrame, booked: pd.DataFrame, values: "pd.Series[float]"
) -> "pd.Series[float]":
    return values.groupby(booked["row"]).sum().reindex(rows.index, fill_value=0)


def _books(rows: pd.DataFrame, booked: pd.DataFrame) -> Excesses:
    mw, segment, is_call = booked["mw"], booked["segment"], booked["kind"] == "activation"
    is_energy = is_call | (segment != "capacity")
    yield (
        "the position is not the ledger's",
        (rows["position_mw"] - _summed(rows, booked, mw * is_energy)).abs(),
    )
    yield (
        "the calls are not the ledger's",
        (rows["activated_mw"] - _summed(rows, booked, mw * is_call)).abs(),
    )
    for part, is_part in (
        ("energy_revenue", segment == "day_ahead"),
        ("intraday_revenue", segment.isin(["intraday", "continuous"])),
        ("activation_revenue", is_call),
    ):
        money = _summed(rows, booked, mw * booked["price"] * is_part) * rows["hours"]
        yield f"{part} is not the ledger's", (rows[part] - money).abs()
    parts = sum(rows[f"{name}_revenue"] for name in INCOME) - sum(rows[name] for name in COSTS)
    yield "revenue is not the sum of its parts", (rows["revenue"] - parts).abs()


def _charge(rows: pd.DataFrame, facts: Facts) -> Excesses:
    if (storage := facts.storage) is None:
        return
    size_mwh, efficiency, stored = storage["energy_mwh"], storage["efficiency"], rows["stored_mwh"]
    earlier = rows.groupby(["strategy", "delivery_date"]).shift()
    before = earlier["stored_mwh"].where(earlier["end_utc"] == rows["start_utc"])
    # After a period without a meter reading, which is not settled, the charge before is unknown.
    clock = rows["start_utc"].dt.tz_convert(facts.day_zone)
    is_midnight, is_metered = clock == clock.dt.normalize(), rows["basis"] == "metered"
    before = before.mask(is_midnight, storage["midnight_soc"] * size_mwh)
    is_stated = rows["start_mwh"].notna() & (is_metered | (is_midnight & storage["carry_over"]))
    before = before.mask(is_stated, rows["start_mwh"])
    kept = (1 - storage["loss_per_hour"]) ** rows["hours"]
    taken_mw, given_mw = (-rows["storage_mw"]).clip(lower=0), rows["storage_mw"].clip(lower=0)
    gain_mw = (taken_mw + rows["cycled_mw"]) * efficiency - (
        given_mw + rows["cycled_mw"]
    ) / efficiency
    error = (stored - before * kept - gain_mw * rows["hours"]).abs()
    yield "the charge does not follow from power and losses", error.where(before.notna(), 0)
    # An idle store may leak below its lowest charge, and is never drawn below it.
    lowest_mwh = (storage["min_soc"] * size_mwh) * (gain_mw < 0)
    yield "the charge falls below the store", lowest_mwh - stored
    # A measured charge may lie above the highest, and is never raised further.
    highest_mwh = before.where(is_metered).fillna(0).clip(lower=storage["max_soc"] * size_mwh)
    yield "the charge rises above the store", stored - highest_mwh


def _cycles(rows: pd.DataFrame, booked: pd.DataFrame, facts: Facts) -> Excesses:
    if (storage := facts.storage) is None or not storage["cycles_per_day"]:
        return
    called_mw = _summed(rows, booked, booked["mw"].clip(lower=0) * (booked["kind"] == "activation"))
    drawn_mwh = (
        (rows["storage_mw"] - called_mw).clip(lower=0) * rows["hours"] / storage["efficiency"]
    )
    usable_mwh = (storage["max_soc"] - storage["min_soc"]) * storage["energy_mwh"]
    so_far_mwh = drawn_mwh.groupby([rows["strategy"], rows["delivery_date"]]).cumsum()
    yield "trades pass the day's cycles", so_far_mwh - storage["cycles_per_day"] * usable_mwh


def _calls(rows: pd.DataFrame, booked: pd.DataFrame, facts: Facts) -> Excesses:
    called_mw, missed_mw = rows["activated_mw"].abs(), rows["undelivered_mw"]
    direction = np.sign(rows["activated_mw"])
    delivered_mw = direction * (rows["export_mw"] - rows["baseline_mw"])
    # Where the larger of two opposite calls is missed, the smaller moves the plant against their sum.
    calls = booked["mw"].abs() * (booked["kind"] == "activation")
    opposed_mw = (_summed(rows, booked, calls) - called_mw) / 2
    delivered_mw += (-delivered_mw).clip(0, opposed_mw)
    yield "a call is neither delivered nor counted short", called_mw - delivered_mw - missed_mw
    won = booked[booked["kind"] == "fill"].merge(facts.obliging, on=["delivery_date", "product"])
    up_mw, down_mw = (_summed(rows, won, won["mw"] * (won["sign"] == sign)) for sign in (1, -1))
    balancing = booked["mw"] * (booked["segment"] == "balancing") * (booked["kind"] == "activation")
    ups_mw, downs_mw = (_summed(rows, booked, (sign * balancing).clip(lower=0)) for sign in (1, -1))
    voluntary_mw = (ups_mw - up_mw).where(direction > 0, downs_mw - down_mw).clip(lower=0)
    short_mw = np.minimum(missed_mw - voluntary_mw, rows["reserve_mw"])
    yield "a missed call for reserve is no shortfall", short_mw - rows["reserve_shortfall_mw"]
