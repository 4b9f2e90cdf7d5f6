"""Strategies' totals, and their gains over the baseline with intervals."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.days import HOUR, instants

MONEY = [
    "revenue",
    "energy_revenue",
    "intraday_revenue",
    "imbalance_revenue",
    "reserve_revenue",
    "shortfall_penalty",
    "operating_cost",
    "support_revenue",
    "fees",
    "activation_revenue",
]
BASELINE, HINDSIGHT = "point_forecast", "perfect_foresight"
MODELLED_STEERING = " with modelled steering"
"""The end of a `basis` whose power holds a gain that no meter showed."""
BLOCK_DAYS, RESAMPLES = 7, 2000
BEST_DAYS = 5


def common_days(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the days that every strategy among them has."""
    settled = rows.groupby("delivery_date")["strategy"].transform("nunique")
    return rows[settled == rows["strategy"].nunique()]


def gain_interval_pct(daily_gain: Floats, daily_baseline: Floats) -> Floats:
    """The 95 % interval, by a circular bootstrap of whole weeks, as windy and calm days come in runs."""
    if (count := len(daily_gain)) < 2 * BLOCK_DAYS:
        return np.full(2, np.nan)
    starts = np.random.default_rng(0).integers(count, size=(RESAMPLES, -(-count // BLOCK_DAYS), 1))
    days = (starts + np.arange(BLOCK_DAYS)).reshape(RESAMPLES, -1)[:, :count] % count
    baseline = np.abs(daily_baseline[days].sum(axis=1))
    gain_pct = 100 * daily_gain[days].sum(axis=1) / np.where(baseline > 0, baseline, np.nan)
    return np.asarray(np.quantile(gain_pct, [0.025, 0.975]))


def strategy_gains(rows: pd.DataFrame) -> pd.DataFrame:
    daily = rows.pivot_table("revenue", "delivery_date", "strategy", "sum")
    if BASELINE not in daily:
        return pd.DataFrame(index=daily.columns)
    gain, found = daily.sub(daily[BASELINE], axis=0), {}
    possible = gain[HINDSIGHT].sum() if HINDSIGHT in gain else 0
    by_rules = _gains_by_rules_pct(rows)
    for name in gain.columns.drop(BASELINE):
        low, high = gain_interval_pct(gain[name].to_numpy(), daily[BASELINE].to_numpy()).round(3)
        worst = gain[name].nsmallest(3)
        found[name] = {
            "gain_low_pct": low,
            "gain_high_pct": high,
            "rules_low_pct": by_rules.loc[name].min(skipna=False),
            "rules_high_pct": by_rules.loc[name].max(skipna=False),
            "gain_without_best_pct": _without_best_days_pct(gain[name], daily[BASELINE]),
            "foresight_share_pct": round(100 * gain[name].sum() / possible, 3)
            if possible > 0
            else np.nan,
            "worst_days": ", ".join(f"{day:%Y-%m-%d} ({each:+.0f})" for day, each in worst.items()),
        }
    return pd.DataFrame.from_dict(found, orient="index").reindex(daily.columns)


def _gains_by_rules_pct(rows: pd.DataFrame) -> pd.DataFrame:
    """By strategy, the gain under the rules as they are set, and under the strict and the lenient ones."""
    revenue = rows.reindex(columns=["revenue", "revenue_strict", "revenue_lenient"])
    sums = revenue.groupby(rows["strategy"]).sum(skipna=False)
    baseline = sums.T[BASELINE]
    return (100 * (sums - baseline) / baseline.abs().replace(0, np.nan)).round(3)


def strategy_totals(rows: pd.DataFrame) -> pd.DataFrame:
    hours = (instants(rows["end_utc"]) - instants(rows["start_utc"])) / HOUR
    sums = (
        rows.reindex(columns=MONEY)
        .assign(
            hours=hours,
            reserve_hours=hours * (rows["reserve_mw"] > 0),
            short_hours=hours * rows["shortfall_chance"],
            spilled_mwh=hours * (rows["available_mw"] - rows["output_mw"]),
        )
        .groupby(rows["strategy"])
        .sum()
    )
    baseline = sums["revenue"].get(BASELINE, np.nan)
    return (
        sums.drop(columns="short_hours")
        .round(2)
        .assign(
            setpoint_saving=rows.groupby("strategy")["setpoint_saving"].sum(min_count=1).round(2),
            margin_cost=rows.groupby("strategy")["margin_cost"].sum(min_count=1).round(2),
            steering_mwh=(hours * rows["steering_mw"])
            .groupby(rows["strategy"])
            .sum(min_count=1)
            .round(2),
            pjm_score=rows.groupby("strategy")["pjm_score"].mean().round(4),
            basis=rows.groupby("strategy")["basis"].agg(_bases),
            rank=sums["revenue"].rank(ascending=False, method="min").astype(int),
            days=rows["delivery_date"].nunique(),
            first_day=rows["delivery_date"].min(),
            last_day=rows["delivery_date"].max(),
            gain_pct=(100 * (sums["revenue"] - baseline) / (abs(baseline) or np.nan)).round(3),
            reserve_failure_rate=(sums["short_hours"] / sums["reserve_hours"]).fillna(0).round(6),
        )
        .reset_index()
    )


def _bases(basis: "pd.Series[str]") -> str:
    stated = basis.unique()
    kinds = " and ".join(sorted({each.removesuffix(MODELLED_STEERING) for each in stated}))
    return kinds + MODELLED_STEERING * any(each.endswith(MODELLED_STEERING) for each in stated)


def _without_best_days_pct(gain: "pd.Series[float]", baseline: "pd.Series[float]") -> float:
    rest = gain.index.difference(gain.nlargest(BEST_DAYS).index)
    return round(100 * gain[rest].sum() / (abs(baseline[rest].sum()) or np.nan), 3)


def verdict(ranking: pd.DataFrame, real: Collection[str]) -> str:
    """A real strategy is named as best only if its whole interval lies above the baseline."""
    rivals = ranking[ranking["strategy"].isin(set(real) - {BASELINE})]
    # Storage alone earns nothing under the baseline, so it has no gain in percent.
    if BASELINE not in set(ranking["strategy"]) or rivals["gain_pct"].isna().all():
        return ""
    if rivals["gain_low_pct"].isna().all():
        return f"Under {2 * BLOCK_DAYS} days are too few to name a best strategy."
    if (clear := rivals[rivals["gain_low_pct"] > 0]).empty:
        return f"No strategy clearly beats {BASELINE}."
    best = clear.nlargest(1, "revenue").iloc[0]
    low, high = best["rules_low_pct"], best["rules_high_pct"]
    by_rules = (
        f" Over the unconfirmed rules it ranges from {low:+.1f} to {high:+.1f} %."
        if low < high
        else ""
    )
    modelled = " Its gain from steering is modelled." * (MODELLED_STEERING in best.get("basis", ""))
    return (
        f"The best is {best['strategy']}: {best['gain_pct']:+.1f} % over {BASELINE} "
        f"({best['gain_low_pct']:+.1f} to {best['gain_high_pct']:+.1f}), and "
        f"{best['gain_without_best_pct']:+.1f} % without its best {BEST_DAYS} days.{by_rules}{modelled}"
    )


def reserve_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """One portfolio's reserve settlements, by strategy and product."""
    hours = (instants(rows["end_utc"]) - instants(rows["start_utc"])) / HOUR
    is_known = rows["market_volume_mw"].notna()
    sums = (
        rows[["reserve_revenue", "shortfall_penalty"]]
        .assign(
            reserve_hours=hours,
            short_hours=hours * rows["shortfall_chance"],
            shortfall_mwh=hours * rows["reserve_shortfall_mw"],
            unknown_volume_hours=hours * ~is_known,
            ours=hours * rows["awarded_mw"] * is_known,
            market=hours * rows["market_volume_mw"],
            assumed_call_hours=hours * rows["is_call_assumed"].eq(True).fillna(False),
            called=hours * rows["called_mw"],
            callable=hours * rows["awarded_mw"] * rows["called_mw"].notna(),
        )
        .groupby([rows["strategy"], rows["product"]])
        .sum()
    )
    short_hours, ours, market = (sums.pop(name) for name in ("short_hours", "ours", "market"))
    called, callable_mwh = sums.pop("called"), sums.pop("callable")
    return (
        sums.round(2)
        .assign(
            called_share=(called / callable_mwh.where(callable_mwh > 0)).round(6),
            pjm_score=rows.groupby(["strategy", "product"])["pjm_score"].mean().round(4),
            direction=rows.groupby(["strategy", "product"])["direction"].last(),
            reserve_failure_rate=(short_hours / sums["reserve_hours"]).round(6),
            market_share=(ours / market.where(market > 0)).round(6),
        )
        .reset_index()
    )
