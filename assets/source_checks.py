"""Checks on every source: refused files, gaps, duplicates and staleness."""

import time
from collections.abc import Callable, Iterator

import dagster as dg

from assets.run import RESOURCES, Run, run_of
from resources.lake.aggregates import newest_instant, series_gaps
from windbid.days import DAY, SECOND, describe_instant
from windbid.sources import SOURCES

MOST_LINES = 15


def files_are_readable(run: Run, source: str) -> list[str]:
    """Every file in the inbox could be read."""
    found = run.lake.ask(
        "SELECT cause FROM input_files WHERE source = ? AND cause IS NOT NULL ORDER BY file",
        [source],
    )
    return [cause for (cause,) in found]


def no_gaps(run: Run, source: str) -> list[str]:
    """No series lacks a value between its first and its last."""
    return [
        f"{series} for {area}: {count} gap(s), {hours:.4g} h in all, the first at {describe_instant(first)}"
        for area, series, count, hours, first in series_gaps(run.lake, source)
    ]


def no_duplicates(run: Run, source: str) -> list[str]:
    """No file gives a value twice for one time."""
    found = run.lake.ask(
        "SELECT file, note FROM input_files WHERE source = ? AND duplicates > 0 ORDER BY 1",
        [source],
    )
    return [f"{file}: {note}" for file, note in found]


def not_stale(run: Run, source: str) -> list[str]:
    """The newest value is no older than `stale_after_days`."""
    newest = newest_instant(run.lake, source)
    if newest is None or time.time() * SECOND - newest <= run.settings.stale_after_days * DAY:
        return []
    return [f"the newest value ends at {describe_instant(newest)}"]


CHECKS: dict[str, Callable[[Run, str], list[str]]] = {
    check.__name__: check for check in (files_are_readable, no_gaps, no_duplicates, not_stale)
}


@dg.multi_asset_check(
    specs=[
        dg.AssetCheckSpec(name, asset=source, description=check.__doc__)
        for source in SOURCES
        for name, check in CHECKS.items()
    ],
    can_subset=True,
    required_resource_keys=RESOURCES,
)
def source_checks(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
    run = run_of(context)
    used = {source for (source,) in run.lake.ask("SELECT source FROM input_files")}
    for key in sorted(context.selected_asset_check_keys):
        source = key.asset_key.path[-1]
        applies = source in used and (source != "outages" or key.name == "files_are_readable")
        findings = CHECKS[key.name](run, source) if applies else []
        if len(findings) > MOST_LINES:
            findings[MOST_LINES:] = [f"and {len(findings) - MOST_LINES} more"]
        refusal = key.name == "files_are_readable"
        yield dg.AssetCheckResult(
            passed=not findings,
            asset_key=key.asset_key,
            check_name=key.name,
            description="\n".join(findings) or (None if source in used else "It has no files."),
            severity=dg.AssetCheckSeverity.ERROR if refusal else dg.AssetCheckSeverity.WARN,
        )
