"""The panels on storage's day and earnings, and on each asset's money."""

from collections.abc import Iterator

import pandas as pd

from windbid.report.parts import Panel, shown
from windbid.report.tables import hours_of
from windbid.report.view import HOURS, View
from windbid.report.words import figure
from windbid.settlement.revenue import PARTS, sign_of
from windbid.steps.statements import statement_of


def storage(view: View) -> Panel | None:
    if (store := view.portfolio.storage) is None:
        return None
    panel = Panel(store.kind.capitalize(), " ".join(_in_words(view)))
    plan = view.own_rows("schedules").dropna(subset="stored_mwh")
    if plan.empty:
        panel.text += f" It has no plan for {view.day}."
        return panel
    settled = view.own_rows("settlements").dropna(subset="stored_mwh")
    planned_at, settled_at = view.hours(plan["start_utc"]), view.hours(settled["start_utc"])
    title = f"Power on {view.day}; below zero, it charges"
    with panel.chart(title, HOURS, "MW", is_main=True) as axes:
        power_mw, up_mw, down_mw = (plan[f"storage{each}_mw"] for each in ("", "_up", "_down"))
        if up_mw.any() or down_mw.any():
            band = power_mw - down_mw, power_mw + up_mw
            axes.fill_between(planned_at, *band, color="#fde3c8", step="mid", gid="reserve held")
        axes.step(planned_at, power_mw, where="mid", gid="planned", color="C0")
        if len(settled):
            axes.step(settled_at, settled["storage_mw"], ":", where="mid", gid="given", color="C3")
        view.label_clock(axes)
    with panel.chart(f"Charge on {view.day}", HOURS, "MWh", is_main=True) as axes:
        axes.fill_between([0, 25], *store.limits_mwh, color="#f3f5f7", gid="usable")
        to_end = view.rules.periods.hours[0] / 2
        axes.plot(planned_at + to_end, plan["stored_mwh"], gid="planned", color="C0")
        if len(settled):
            axes.plot(settled_at + to_end, settled["stored_mwh"], ":", gid="as it was", color="C3")
        view.label_clock(axes)
    return panel


def _in_words(view: View) -> Iterator[str]:
    store, rows = view.portfolio.storage, view.last_settled.dropna(subset="storage_mw")
    assert store
    yield f"It has {store.power_mw:g} MW and {store.energy_mwh:g} MWh."
    if len(rows):
        given, taken = (
            hours_of(rows) @ (sign * rows["storage_mw"]).clip(lower=0) for sign in (1, -1)
        )
        day = rows["delivery_date"].iloc[0].date()
        yield f"On {day} it took {taken:,.1f} MWh and gave {given:,.1f} MWh."
    if isinstance(days := view.asset_days, str):
        yield days
        return
    own = days[days["asset"] == view.portfolio.storage_name]
    currency, revenue = own["currency"].iloc[-1], own["revenue"]
    words = f"That day it earned {currency} {figure(revenue.iloc[-1], ',.0f')}"
    if len(own) > 1:
        words += (
            f", and {currency} {figure(revenue.sum(), ',.0f')} in the last {len(own)} settled days"
        )
    yield f"{words}."


def assets(view: View) -> Panel | None:
    if len(view.portfolio.units) < 2 or view.last_settled.empty:
        return None
    if isinstance(days := view.asset_days, str):
        return Panel("Money by asset", days)
    rows, dates = statement_of(days), days["delivery_date"]
    currency, total = rows["currency"].iloc[0], rows[["revenue", *PARTS]].sum()
    rows = pd.concat([rows, pd.DataFrame([{"asset": "Total", **total}])])
    money = {n: (f"{label}, {currency}", ",.2f") for n, label in PARTS.items() if rows[n].any()}
    table = shown(
        rows.assign(**{part: sign_of(part) * rows[part] for part in PARTS}),
        asset=("Asset", ""),
        **money,
        revenue=(f"Revenue, {currency}", ",.2f"),
    )
    text = (
        f"{dates.nunique()} settled day(s) from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}. Each "
        "asset bears the imbalance that it caused. `windbid statement` gives any other days."
    )
    return Panel("Money by asset", text, tables=[table])
