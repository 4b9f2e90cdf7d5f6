"""Checks on the daily tables. They are unpartitioned, and name the days that fail."""

from collections.abc import Iterable
from datetime import date

import dagster as dg
import numpy as np

from assets.run import RESOURCES, Run, run_of
from resources.lake.aggregates import share_below
from resources.runs.staleness import stale_days, stale_notes
from resources.runs.stamps import INPUTS
from resources.runs.tags import KEEP_BIDS
from windbid.checker import BOOKED
from windbid.forecasts.pooling import POOLED
from windbid.forecasts.scores import is_breached
from windbid.problems import describe_problems, stored_problems
from windbid.steps.ledger import bid_faults
from windbid.steps.prequalification import failed_tests
from windbid.steps.record import WHOSE, Record, among
from windbid.steps.settlement_checks import settlement_faults
from windbid.strategies.secure_offer import SecureOffer


def verdict(
    findings: list[str], clean: str, severity: dg.AssetCheckSeverity = dg.AssetCheckSeverity.ERROR
) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        passed=not findings, description="\n".join(findings) or clean, severity=severity
    )


def blocking_severity(faulty: set[str], portfolios: Iterable[str]) -> dg.AssetCheckSeverity:
    """An error stops the run for all. Later assets refuse the faulty portfolios themselves."""
    others = set(portfolios) - faulty
    return dg.AssetCheckSeverity.WARN if faulty and others else dg.AssetCheckSeverity.ERROR


@dg.asset_check(asset="bids", blocking=True, required_resource_keys=RESOURCES)
def bids_obey_product_rules(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """Every stored bid fits its product's blocks, minimum, step and cap."""
    run = run_of(context)
    read = run.read if run.days else run.lake.read
    days = sorted(set((bids := read("bids"))["delivery_date"].dt.date))
    faults = list(bid_faults(bids, Record.read(read, run.settings), run.settings, days))
    severity = blocking_severity({fault.portfolio for fault in faults}, bids["portfolio"])
    # Bids from earlier settings are settled as they were made, and their day stays stale.
    if faults and KEEP_BIDS in run.tags:
        runs = stale_days(run.lake, run.settings)
        stale = {(each.portfolio, day) for each in runs for day in each.days}
        if stale.issuperset((fault.portfolio, fault.delivery_date) for fault in faults):
            severity = dg.AssetCheckSeverity.WARN
    return verdict(
        describe_problems(faults), f"All {len(bids)} bids obey their products' rules.", severity
    )


@dg.asset_check(asset="settlements", required_resource_keys=RESOURCES)
def plant_and_ledger_agree(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """In each settled period the power, the charge, the position, the calls and the money all add up."""
    run = run_of(context)
    read = run.read if run.days else run.lake.read
    rows, problems = read("settlements"), read("problems")
    # A day that could not be settled again keeps rows from an older ledger, and one of a release has none.
    unsettled = problems[(problems["asset"] == "settlements") & (problems["kind"] != "fallback")]
    rows = rows[~among(rows, unsettled, WHOSE) & rows["export_mw"].notna()]
    where, span = (
        "kind <> 'order' AND delivery_date BETWEEN ? AND ?",
        run.days or [date.min, date.max],
    )
    ledger = run.lake.read("ledger", where, [span[0], span[-1]], BOOKED)
    faults = list(settlement_faults(rows, ledger, run.lake.read("availability"), run.settings))
    run.list_problems("plant_and_ledger_agree", faults, run.days or None)
    return verdict(describe_problems(faults), f"All {len(rows):,} settled periods add up.")


@dg.asset_check(asset="strategy_evaluations", required_resource_keys=RESOURCES)
def days_are_up_to_date(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """No stored day rests on input, settings or code that have changed since."""
    return _staleness(run_of(context))


@dg.asset_check(asset="market_prices", additional_deps=INPUTS[1:], required_resource_keys=RESOURCES)
def input_leaves_no_day_stale(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """The same, as soon as the inbox has been read."""
    return _staleness(run_of(context))


def _staleness(run: Run) -> dg.AssetCheckResult:
    notes = stale_notes(stale_days(run.lake, run.settings))
    findings = [f"{name}: {note}" for name, note in notes.items()]
    return verdict(findings, "Every day that was run is up to date.", dg.AssetCheckSeverity.WARN)


def completeness_check(asset: str) -> dg.AssetChecksDefinition:
    @dg.asset_check(asset=asset, name="days_are_complete", required_resource_keys=RESOURCES)
    def check(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
        """No day was left out for missing input or a fault."""
        rows = run_of(context).lake.read("problems", "kind IN ('error', 'fallback')")
        problems = stored_problems(rows[rows["asset"] == asset])
        return verdict(describe_problems(problems), "No day was left out.")

    return check


@dg.asset_check(
    asset="forecast_scores", additional_deps=["pooled_quantiles"], required_resource_keys=RESOURCES
)
def security_levels_are_met(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """In the last 90 days, power fell below each promised quantile no more often than it should."""
    run, findings = run_of(context), []
    for name, portfolio in run.settings.portfolios.items():
        for label in portfolio.strategies:
            strategy = run.settings.strategy(label)
            if not isinstance(strategy, SecureOffer):
                continue
            level = POOLED[np.abs(POOLED - (1 - strategy.security)).argmin()]
            pooling = strategy.pooling if len(portfolio.sites) > 1 else "sum"
            share, days = share_below(run.lake, name, pooling, level, len(portfolio.sites))
            if days and is_breached(share, level, days):
                findings.append(
                    f"{name}, {label}: below the {level:.1%} quantile in {share:.1%} of "
                    f"periods over {days} days"
                )
    return verdict(findings, "Every security level is being met.", dg.AssetCheckSeverity.WARN)


@dg.asset_check(asset="prequalification", required_resource_keys=RESOURCES)
def frequency_test_is_passed(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """Each plant with storage gives its reserve in time and for long enough, in both directions."""
    findings = failed_tests(run_of(context).lake.read("prequalification"))
    return verdict(findings, "No plant fails the frequency test.", dg.AssetCheckSeverity.WARN)
