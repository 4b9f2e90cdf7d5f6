"""The last settled day: its energy and its money by market, and how it came out against its plan."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from windbid.days import stamps
from windbid.errors import DayError
from windbid.report.against_plan import day_against_plan
from windbid.report.parts import Panel, shown
from windbid.report.tables import hours_of
from windbid.report.view import HOURS, View
from windbid.report.words import figure
from windbid.settlement.cents import money_by_market, to_cents
from windbid.settlement.evaluation import BASELINE
from windbid.settlement.revenue import PARTS

POWERS = {
    "energy_revenue": "energy_mw",
    "intraday_revenue": "intraday_mw",
    "activation_revenue": "activated_mw",
    "imbalance_revenue": "imbalance_mw",
}
"""The power that each part of the money is for. Together they are what passed the grid meter."""
EARLIER_DAYS = 7


def settled_day(view: View) -> Panel | None:
    if (rows := view.last_settled).empty:
        return None
    then = replace(view, day=rows["delivery_date"].iloc[0].date())
    panel = Panel(f"{then.day} against its plan", " ".join(_in_words(then, rows)))
    _draw(panel, then, rows)
    if rows[[*PARTS, *POWERS.values()]].notna().all(axis=None):
        panel.tables.append(_by_market(rows))
    ledger = then.own_rows("ledger", EARLIER_DAYS)
    try:
        panel.tables.append(_against_plan(day_against_plan(rows, ledger, view.settings), rows))
    except DayError as error:
        panel.text += f" It cannot be split against its plan, as {error}; run the day again."
    if len(week := _earlier_days(then, ledger)) > 1:
        panel.folded.append(Panel("The last days against their plans", "", tables=[week]))
    return panel


def _in_words(then: View, rows: pd.DataFrame) -> Iterator[str]:
    hours, currency = hours_of(rows), rows["currency"].iloc[0]
    words = f"{rows['strategy'].iloc[0]} earned {currency} {figure(rows['revenue'].sum(), ',.0f')}"
    baseline = (settled := then.on_day("settlements"))["revenue"][settled["strategy"] == BASELINE]
    if len(baseline) and rows["strategy"].iloc[0] != BASELINE:
        words += f", where {BASELINE} would have earned {currency} {figure(baseline.sum(), ',.0f')}"
    yield f"{words}."
    if len(rows) < len(then.rules.periods):
        yield f"Only {len(rows)} of its {len(then.rules.periods)} periods are settled."
    if rows[list(POWERS.values())].notna().all(axis=None):
        yield _energy_in_words(rows)
    if reserve_hours := hours @ (rows["reserve_mw"] > 0):
        yield f"Reserve was short in {hours @ rows['shortfall_chance']:.3g} of {reserve_hours:g} hours."


def _energy_in_words(rows: pd.DataFrame) -> str:
    """Both sides of each market, which the table nets."""

    def sides(column: str, above: str, below: str) -> str:
        mwh = rows[column] * hours_of(rows)
        both = (above, mwh.clip(lower=0).sum()), (below, -mwh.clip(upper=0).sum())
        return " and ".join(words.format(f"{n:,.1f} MWh") for words, n in both if n >= 0.05)

    rows = rows.assign(export_mw=rows[list(POWERS.values())].sum(axis=1))
    sentences = {
        "Day-ahead, it {}.": sides("energy_mw", "sold {}", "bought {}"),
        "Intraday, it {}.": sides("intraday_mw", "sold {}", "bought {}"),
        "It was called {}.": sides("activated_mw", "up by {}", "down by {}"),
        "It {}.": sides("export_mw", "fed in {}", "drew {}"),
        "That left {} to settle as imbalance.": sides("imbalance_mw", "{} over", "{} short"),
    }
    return " ".join(sentence.format(words) for sentence, words in sentences.items() if words)


def _draw(panel: Panel, then: View, rows: pd.DataFrame) -> None:
    """A period that is not settled is a gap."""
    at = then.hours(starts := stamps(then.rules.periods.start))
    rows = rows.set_index("start_utc").reindex(starts)
    with panel.chart("Power", HOURS, "MW", is_main=True) as axes:
        if then.portfolio.sites:
            axes.fill_between(at, rows["available_mw"], color="#d6e4f4", step="mid", gid="wind")
        lines = {
            "sold day-ahead": (rows["energy_mw"], "C0", "-"),
            "fed in": (rows["export_mw"].fillna(rows["output_mw"]), "C2", "-"),
            "position after trades and calls": (rows["position_mw"], "#1c2430", ":"),
            "reserve awarded": (rows["reserve_mw"], "C1", "-"),
        }
        for label, (power_mw, colour, style) in lines.items():
            if power_mw.any():
                axes.step(at, power_mw, style, where="mid", gid=label, color=colour)
        then.label_clock(axes)


def _by_market(rows: pd.DataFrame) -> pd.DataFrame:
    mwh = pd.Series({part: hours_of(rows) @ rows[column] for part, column in POWERS.items()})
    table = pd.DataFrame({"label": PARTS, "money": money_by_market(rows)})
    # Tenths of a MWh are rounded as cents are, so that they add up too.
    table["mwh"] = pd.Series(10 * to_cents(mwh.to_numpy() / 10), mwh.index)
    table = table[table[["mwh", "money"]].any(axis=1)]
    table.loc["total"] = "Total", table["money"].sum(), table["mwh"].sum()
    money = rows["currency"].iloc[0], ",.2f"
    return shown(table, label=("By market", ""), mwh=("Net MWh", ",.1f"), money=money)


def _against_plan(parts: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    total = {"part": ["total"], "amount": [parts["amount"].sum()], "meaning": [""]}
    table = pd.concat(
        [parts[(parts["amount"] != 0) | (parts["part"] == "plan")], pd.DataFrame(total)]
    )
    return shown(
        table.assign(part=table["part"].str.capitalize()),
        part=("Against the plan", ""),
        amount=(rows["currency"].iloc[0], ",.2f"),
        meaning=("Which is", ""),
    )


def _earlier_days(then: View, ledger: pd.DataFrame) -> pd.DataFrame:
    days, currency = {}, then.rules.currency
    settled = then.own_rows("settlements", EARLIER_DAYS)
    for day, rows in settled[settled["currency"] == currency].groupby("delivery_date"):
        with suppress(DayError):
            days[day] = day_against_plan(rows, ledger, then.settings).set_index("part")["amount"]
    table = pd.DataFrame(days).T
    table["total"] = table.sum(axis=1)
    money = {n: (f"{n.capitalize()}, {currency}", ",.2f") for n in table.columns if table[n].any()}
    return shown(table.reset_index(names="day"), day=("Day", "%a %Y-%m-%d"), **money)
