"""The tags by which a Dagster run is told its days, and what to do with them."""

import json
import math
from collections.abc import Collection, Mapping
from datetime import date

from windbid.days import days_between
from windbid.settings.home import Settings

FETCH = "windbid/fetch"
"""First download from the feeds in the settings."""
KEEP_BIDS = "windbid/keep_bids"
"""Add the hindsight benchmark's bids, and leave the real ones as made."""
FORCE = "windbid/force"
"""In a backfill, compute the days that are up to date too."""
ONLY_DUE = "windbid/only_due"
"""Compute only what is not up to date, as a backfill does."""
DUE = "windbid/due"
"""Names the gate that a run is for, by the time at which its orders are late."""
REVISION = "windbid/revision"
"""Settles older days again. Such runs go one at a time."""
WAITING = "windbid/waiting"
"""The inbox's files that are still growing, and are left for a later run."""
BACKFILL = "dagster/backfill"
RANGE = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
DAYS_PER_RUN = 92
"""A backfill is cut into runs of at most this many days, which bounds their memory."""
FORECASTS_PER_RUN = 60_000
"""Nor does a run hold more forecasts than this, one for each site, period and gate: about 1.3 GB."""
FEWEST_DAYS_PER_WORKER = 40
"""For fewer, starting a process takes longer than it saves."""


def days_per_run(settings: Settings, day: date) -> int:
    """How many days like this one a run can hold. Storage alone counts as one site."""
    forecasts = 0
    for name, portfolio in settings.portfolios.items():
        rules = settings.market_of(name).rules_on(day)
        forecasts += max(len(portfolio.sites), 1) * len(rules.periods) * len(rules.forecast_gates)
    return max(1, min(DAYS_PER_RUN, FORECASTS_PER_RUN // max(forecasts, 1)))


def chunks(
    days: list[date], workers: int = 1, settings: Settings | None = None
) -> list[list[date]]:
    """Runs of neighbouring days, none too long for the settings. Several workers get equal shares."""
    if not days:
        return []
    # Markets gain periods and gates over the years, so the last day is the largest.
    most = days_per_run(settings, days[-1]) if settings else DAYS_PER_RUN
    if workers > 1:
        rounds = math.ceil(len(days) / (most * workers))
        share = math.ceil(len(days) / (rounds * workers))
        most = min(most, max(share, FEWEST_DAYS_PER_WORKER))
    found: list[list[date]] = []
    for day in days:
        if found and len(found[-1]) < most and (day - found[-1][-1]).days == 1:
            found[-1].append(day)
        else:
            found.append([day])
    return found


def range_tags(first: date, last: date) -> dict[str, str]:
    """The tags that make one run cover several days."""
    return dict(zip(RANGE, (str(first), str(last)), strict=True))


def waiting_tags(files: Collection[str]) -> dict[str, str]:
    return {WAITING: json.dumps(sorted(files))} if files else {}


def waiting_files(tags: Mapping[str, str]) -> set[str]:
    return set(json.loads(tags.get(WAITING, "[]")))


def tagged_days(tags: Mapping[str, str]) -> list[date]:
    """The delivery days of a run; none if it is not partitioned."""
    ends = [tags.get(end) or tags.get("dagster/partition") for end in RANGE]
    return days_between(*(date.fromisoformat(str(end)) for end in ends)) if all(ends) else []
