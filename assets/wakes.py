"""The wake power table and its checks."""

import dagster as dg
import pandas as pd

from assets.checks import blocking_severity, verdict
from assets.metadata import PREVIEW_ROWS, column_schema, preview
from assets.run import RESOURCES, run_of
from resources.lake.store import Provenance
from resources.lake.wake_tables import TABLE
from resources.runs.failures import plain_failures
from windbid.errors import InputError
from windbid.problems import Problem
from windbid.wakes.audit import differences_pct, disagreement
from windbid.wakes.geometry import advection_time_s
from windbid.wakes.steering import can_steer
from windbid.wakes.turbine import floris_folder

ADVECTION_SPEED_MS = 10.0
WARN = dg.AssetCheckSeverity.WARN


@dg.asset(
    group_name="core",
    kinds={"duckdb"},
    metadata=column_schema(TABLE),
    required_resource_keys=RESOURCES,
)
def wake_power_table(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
    """Each wake-modelled site's power by direction, speed and turbulence, with its yaw angles."""
    run = run_of(context)

    def report(message: str) -> None:
        context.log.info(message)
        context.resources.progress(message)

    with plain_failures():
        farms = run.lake.read("home_files", "portfolio IS NOT NULL AND NOT ends_with(path, '.py')")
        inputs = dict(zip(farms["path"], farms["sha256"].str[:12], strict=True))
        cells = run.wake_tables.build(
            Provenance(context.run.run_id, run.settings.digest(), inputs), report
        )
    faults = run.wake_tables.faults.items()
    run.list_problems(
        TABLE, [Problem(name, None, run.today, "error", why) for name, why in faults], None
    )
    shown = f"SELECT * EXCLUDE yaw_deg FROM {TABLE} WHERE waked_mw > 0 LIMIT {PREVIEW_ROWS}"
    count = run.lake.count(TABLE)
    return dg.MaterializeResult(
        data_version=dg.DataVersion(str(run.lake.version(TABLE))),
        metadata={
            "preview": preview(TABLE, run.lake.frame(shown) if count else pd.DataFrame()),
            "dagster/row_count": count,
            "cells_computed": cells,
        },
    )


@dg.asset_check(asset=TABLE, blocking=True, required_resource_keys=RESOURCES)
def agrees_with_floris(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """A seeded sample of each table's cells gives the same power in FLORIS, or it is not used."""
    run = run_of(context)
    tables = [table for table in run.wake_tables.whole() if len(table.engine.farm)]
    if tables and floris_folder() is None:
        skipped = "Skipped, because FLORIS is not installed."
        return dg.AssetCheckResult(
            passed=False, severity=WARN, description=skipped, metadata={"skipped": True}
        )
    keys = sorted(table.key for table in tables)
    state, causes, worst = repr((run.lake.version(TABLE), keys)), {}, 0.0
    unchecked = []
    if run.lake.stamp("floris_audit") == state:
        return verdict([], "The tables have not changed since they last agreed with FLORIS.")
    for table in tables:
        try:
            rows, seed = table.rows(with_yaw=True), int(table.key[:8], 16)
            cells = differences_pct(table.engine.farm, rows, seed, table.wakes.yaw_error_deg)
        except InputError as error:
            unchecked.append(f"Skipped site {table.site}, because {error}")
            continue
        worst = max(worst, cells["difference_pct"].abs().max())
        if cause := disagreement(cells):
            causes[table.key] = cause
    run.wake_tables.judge(keys, causes)
    if unchecked and not causes:
        return verdict(unchecked, "", WARN)
    if tables and not causes:
        run.lake.set_stamp("floris_audit", state)
    stopped = {name for (name, *_), each in run.wake_tables.tables.items() if each.key in causes}
    return verdict(
        [f"the table of site {t.site} {causes[t.key]}" for t in tables if t.key in causes],
        f"{len(tables)} table(s) agree within {worst:.3f} % of rated power.",
        blocking_severity(stopped, run.settings.portfolios),
    )


@dg.asset_check(asset=TABLE, required_resource_keys=RESOURCES)
def steering_acts_in_time(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
    """A steered wake reaches the next turbine within each upward reserve's response time."""
    run, late, times = run_of(context), [], []
    for (name, site, unavailable), table in run.wake_tables.tables.items():
        seconds = advection_time_s(table.whole, ADVECTION_SPEED_MS)
        steers = table.wakes.steering != "none" and can_steer(table.whole)
        if unavailable or seconds is None or not steers:
            continue
        times.append(f"{site}: {seconds:.0f} s at {ADVECTION_SPEED_MS:g} m/s")
        market = run.settings.market_of(name)
        late += [
            f"{times[-1]}, but {product} must respond in {each.response_s:g} s, so steer ahead of the call"
            for product, each in market.products.items()
            if each.enabled and each.holds_back and each.response_s and each.response_s < seconds
        ]
    return verdict(late, "; ".join(times) or "No site steers.", WARN)


WAKE_CHECKS = [agrees_with_floris, steering_acts_in_time]
