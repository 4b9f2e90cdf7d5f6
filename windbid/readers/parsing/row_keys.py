"""What tells a plain table's rows apart: their area, their issue and their period."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from windbid.arrays import Floats, Instants, Ints
from windbid.days import DAY, HOUR, MINUTE, SECOND, Periods
from windbid.readers.parsing.channel import Channel, channels
from windbid.readers.parsing.clock import moments_in_utc
from windbid.readers.parsing.periods import stamped_periods
from windbid.readers.parsing.table import Areas, Table
from windbid.readers.parsing.text import key
from windbid.readers.parsing.time_columns import ISSUE_WORDS, RUN_WORDS, headed, time_column
from windbid.readers.parsing.units import split_heading
from windbid.readers.parsing.zones import Clock, stated_clock

FETCHED = "fetched-%Y%m%dT%H%M%SZ"
"""A reply does not say when it was made, so the downloader puts that in the file's name."""
RUN_DELAY_HOURS = 8
"""ECMWF's open data comes 7 to 9 hours after a run starts, and other global models after 4 to 6."""
LEAD_WORDS = "(forecast)?(lead|horizon|step)(time)?(hours?|h|minutes|min)?|hors|forecasthour|fh|fxx"


@dataclass(frozen=True, eq=False)
class RowKeys:
    areas: Areas
    periods: Periods
    issued_at: Instants | None = None
    issue_delay: int = 0

    def channels(
        self,
        table: Table,
        series: str,
        unit: str,
        values: int | Floats,
        *,
        forecast: bool,
        scale: float = 1.0,
    ) -> Iterator[Channel]:
        issued_at = self.issued_at if forecast else None
        for channel in channels(
            table, self.periods, self.areas, series, unit, values, issued_at, scale
        ):
            yield replace(channel, issue_delay=self.issue_delay)


def row_keys(
    table: Table,
    areas: Areas,
    clock: Clock | None = None,
    *,
    ends: bool = False,
    minutes: float | None = None,
) -> RowKeys:
    """A forecast's rows may give their valid time with an issue time, or either of those with a lead."""
    options, column = table.options, time_column(table)
    codes = np.zeros(len(table), np.int64) if isinstance(areas, str) else areas[0]
    issue, is_run = _issue_column(table)
    lead = table.column(options.lead) if options.lead else headed(table, LEAD_WORDS)
    if clock is None:
        clock = stated_clock(table, column)
    if lead is not None and issue in (None, column):
        at, ahead = moments_in_utc(table, column, clock), _leads(table, lead)
        is_issue = issue == column or _stamps_are_issues(table, column, at, ahead)
        issued_at: Instants | None = at if is_issue else at - ahead
        valid = table.with_columns(
            {"valid_time": pa.array(at + ahead * is_issue, pa.timestamp("us", "UTC"))}
        )
        periods = stamped_periods(valid, 0, areas=codes, ends=ends, minutes=minutes)
    else:
        issued_at = _fetched_at(table) if issue is None else moments_in_utc(table, issue, clock)
        groups = _series_codes(codes, issued_at)
        periods = stamped_periods(
            table, column, clock, groups=groups, areas=codes, ends=ends, minutes=minutes
        )
    hours = options.published_after_hours
    if hours is None and is_run:
        hours = RUN_DELAY_HOURS
        table.notes.append(
            f"a run counts as known {hours} hours after its start; see published_after_hours"
        )
    return RowKeys(areas, periods, issued_at, round((hours or 0) * HOUR))


def _issue_column(table: Table) -> tuple[int | None, bool]:
    """And whether it holds the starts of a model's runs."""
    run = headed(table, RUN_WORDS)
    issue = (
        table.column(table.options.issue_time)
        if table.options.issue_time
        else headed(table, ISSUE_WORDS)
    )
    if (
        issue is None and run is not None and len(table.sample(run)) < 8
    ):  # a run's number or hour alone
        return None, False
    return (run, run is not None) if issue is None else (issue, issue == run)


def _series_codes(areas: Ints, issued_at: Instants | None) -> Ints:
    """Each issue passes through the autumn hour by itself, unless every row has an issue of its own."""
    if issued_at is None:
        return areas
    issues, issue = np.unique(issued_at, return_inverse=True)
    codes = areas * len(issues) + issue
    return codes if len(np.unique(codes)) < len(codes) else areas


def _leads(table: Table, column: int) -> Ints:
    name, unit = split_heading(table.header[column])
    stated = key(unit or name)
    length = (
        MINUTE
        if re.search("min(ute)?s?$", stated)
        else DAY
        if re.search("days?$|^d$", stated)
        else HOUR
    )
    lead = table.numbers(column)
    table.refuse(~(lead >= 0), column, "is no lead time")
    return np.round(lead * length).astype(np.int64)


def _stamps_are_issues(table: Table, column: int, at: Instants, ahead: Ints) -> bool:
    """There are fewer issues than times that they are for."""
    if "valid" in table.keys[column]:
        return False
    if (as_issues := len(np.unique(at))) == (as_valid := len(np.unique(at - ahead))):
        if table.options.time is not None:
            return False
        raise table.error(
            f"beside a lead, '{table.header[column]}' could be the time of issue or of validity; "
            "name it as issue_time or as time under [[files]]"
        )
    return as_issues < as_valid


def _fetched_at(table: Table) -> Instants | None:
    if not (named := re.search(r"fetched-\d{8}T\d{6}Z", table.file)):
        return None
    fetched = datetime.strptime(named[0], FETCHED).replace(tzinfo=UTC)
    return np.full(len(table), round(fetched.timestamp()) * SECOND)


def issue_times(table: Table, *headings: str) -> Instants | None:
    """A publisher's issue times in UTC: from the first of these columns, or else from the file's name."""
    column = table.find(*headings)
    return _fetched_at(table) if column is None else moments_in_utc(table, column, "UTC")
