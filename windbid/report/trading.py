"""The panels that a trader acts on: the day's bids, and the ranking."""

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from windbid.days import describe_instant, instants
from windbid.report.parts import Panel, shown
from windbid.report.view import HOURS, View
from windbid.settlement.evaluation import BASELINE, BLOCK_DAYS, common_days, verdict

BANDS = (0.05, 0.95, "#d6e4f4"), (0.25, 0.75, "#a6c3e5")


def bids(view: View) -> Panel | None:
    if view.chosen is None:
        return None
    rules, mine = view.rules, view.bids[view.bids["strategy"] == view.chosen]
    forecast, later = view.on_day("forecast_quantiles"), view.on_day("gate_forecasts")
    if len(later := later[instants(later["known_at"]) <= rules.gate(rules.energy)]):
        forecast = later[later["known_at"] == later["known_at"].max()]
    panel = Panel(
        f"Bids for {view.day}",
        f"From {view.chosen}, the portfolio's chosen strategy. "
        f"The first gate is {describe_instant(rules.first_gate)}. Lines add up all price steps, and "
        "the market takes only the steps whose price it reaches. "
        f"Forecast method: {', '.join(sorted(set(forecast['method']))).replace('_', ' ')}.",
        key=True,
    )
    fan = forecast.pivot_table("power_mw", "start_utc", "quantile", "sum")
    offered = mine.groupby(["product", "start_utc", "end_utc"], as_index=False)["quantity_mw"].sum()
    with panel.chart("Offers over the forecast, summed over sites", HOURS, "MW") as axes:
        for low, high, colour in BANDS if len(fan) else ():
            levels = fan.columns.to_numpy(float)
            under, over = (fan.to_numpy()[:, np.abs(levels - at).argmin()] for at in (low, high))
            label = f"forecast, {low:.0%} to {high:.0%}"
            axes.fill_between(
                view.hours(fan.index), under, over, color=colour, step="mid", gid=label
            )
        start = rules.periods.start[:, None]
        for number, (product, rows) in enumerate(offered.groupby("product")):
            inside = (instants(rows["start_utc"]) <= start) & (start < instants(rows["end_utc"]))
            at = np.cumsum(rules.periods.hours) - rules.periods.hours / 2
            axes.step(
                at, inside @ rows["quantity_mw"], where="mid", gid=product, color=f"C{number}"
            )
        axes.set_ylim(0)
    if (priced := mine.dropna(subset="price")).size:
        with panel.chart(
            "The price of each step", HOURS, f"{rules.currency}/MWh, or {rules.currency}/MW/h"
        ) as axes:
            for number, product in enumerate(offered["product"].unique()):
                if len(rows := priced[priced["product"] == product]):
                    axes.plot(
                        view.hours(rows["start_utc"]),
                        rows["price"],
                        ".",
                        gid=product,
                        color=f"C{number}",
                    )
    panel.tables.append(_bid_sheet(mine, view.market.timezone))
    return panel


def _bid_sheet(mine: pd.DataFrame, zone: str) -> pd.DataFrame:
    """A row for each block's start and a column for each product."""
    steps = [
        f"{mw:g} MW" + ("" if np.isnan(price) else f" at {price:.2f}")
        for mw, price in zip(mine["quantity_mw"], mine["price"], strict=True)
    ]
    sheet = (
        mine.assign(step=steps).pivot_table("step", "start_utc", "product", ", ".join).fillna("")
    )
    sheet.index = pd.DatetimeIndex(sheet.index).tz_convert(zone).strftime("%H:%M %Z").rename("From")
    return sheet.reset_index()


def ranking(view: View) -> Panel | None:
    if (rows := view.ranking).empty:
        return None
    first = rows.iloc[0]
    left_out = (first["last_day"] - first["first_day"]).days + 1 - first["days"]
    interval = "with a 95 % interval from resampling whole weeks"
    panel = Panel(
        "Ranking",
        f"{first['days']} days from {first['first_day']:%Y-%m-%d} to {first['last_day']:%Y-%m-%d}"
        f"{f', without {left_out} that not all have settled' if left_out else ''}, the "
        f"same for every strategy, in {first['currency']}, settled on {first['basis']} power. Gains are over "
        f"{BASELINE}, {interval if first['days'] >= 2 * BLOCK_DAYS else 'on too few days for an interval'}. "
        f"{verdict(rows, view.settings.real_strategies(view.name))} {first['note']}",
        key=True,
    )
    settled = view.all_days("settlements", "strategy", "delivery_date", "revenue", "currency")
    settled = settled[
        settled["strategy"].isin(rows["strategy"]) & (settled["currency"] == first["currency"])
    ]
    daily = common_days(settled).pivot_table("revenue", "delivery_date", "strategy", "sum")
    base = BASELINE if BASELINE in daily else rows["strategy"].iloc[-1]
    if base in daily and daily.shape[1] > 1:
        with panel.chart(
            f"Cumulative gain over {base}", "", f"thousand {first['currency']}"
        ) as axes:
            for name in (each for each in rows["strategy"] if each != base and each in daily):
                gain = (daily[name] - daily[base]).cumsum() / 1000
                axes.plot(daily.index, gain, gid=name, marker="." if len(daily) < 15 else "")
            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=7))  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    strategy, money = ("Strategy", ""), ",.0f"
    panel.tables += [
        shown(
            rows,
            strategy=strategy,
            revenue=("Revenue", money),
            gain_pct=("Gain, %", "+.1f"),
            gain_low_pct=("from", "+.1f"),
            gain_high_pct=("to", "+.1f"),
            gain_without_best_pct=("Without its best 5 days", "+.1f"),
            foresight_share_pct=("Of hindsight's gain, %", ".0f"),
            reserve_failure_rate=("Reserve hours short", ".1%"),
            spilled_mwh=("Spilled, MWh", money),
        ),
        shown(
            rows,
            strategy=strategy,
            energy_revenue=("Energy", money),
            intraday_revenue=("Intraday", money),
            imbalance_revenue=("Imbalance", money),
            reserve_revenue=("Reserve", money),
            activation_revenue=("Activation", money),
            support_revenue=("Support", money),
            fees=("Fees", money),
            shortfall_penalty=("Penalties", money),
            operating_cost=("Costs", money),
            worst_days=("Worst days, and their gain", ""),
        ),
    ]
    if len(reserves := view.all_days("reserve_evaluations")):
        panel.tables.append(
            shown(
                reserves,
                strategy=strategy,
                product=("Reserve", ""),
                direction=("Direction", ""),
                reserve_hours=("Hours awarded", money),
                reserve_failure_rate=("Of those short", ".1%"),
                reserve_revenue=("Income", money),
                shortfall_penalty=("Penalties", money),
                market_share=("Share of the market", ".1%"),
                unknown_volume_hours=("Hours without a known volume", money),
            )
        )
    return panel
