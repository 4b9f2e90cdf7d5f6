"""Tables that are laid out by day, turned into a row for each period."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from windbid.readers.parsing.dates import is_date
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.text import key
from windbid.readers.parsing.time_columns import DATE_WORDS, headed
from windbid.readers.parsing.units import split_heading

_HOUR = r"(?i)(?:he?|hour|hr|stunde|time|timme|heure)?[ _]?(\d{1,3})h?|(\d\d?(?::\d\d){0,2}(?: ?- ?[\d:]+)?)"
_DAY = r"([^:]*\d\d[-/. ][^:]*?\d\d)( \d\d:\d\d - [^(]*)?( \(.*\))?"
FEWEST_HOURS = 23


def _day_in(cell: str) -> re.Match[str] | None:
    """A cell that is a date, or a span of time from one, with the clock that it names."""
    found = re.fullmatch(_DAY, cell) if len(cell) < 80 else None
    return found if found and is_date(found[1]) else None


def with_days_of_blocks(table: Table) -> Table:
    """Times of day in the first column get the date that stands alone in a row above them."""
    if len(table.columns) < 2 or table.options.start or headed(table, DATE_WORDS):
        return table
    opening = [table.cells(at)[0] for at in range(min(len(table), 2))]
    if not any(re.match(r"\d\d?:\d\d", cell) for cell in opening) or any(
        map(is_date, table.header)
    ):
        return table
    import pandas as pd  # which opening any other table does not need

    codes, names = table.labels(0)
    is_day = np.array([bool(_day_in(name)) for name in names])[codes]
    times = pd.Series(names)[codes].reset_index(drop=True)
    days = times.where(is_day).ffill()
    titles = [_day_in("".join(row)) for row in table.preamble if sum(map(bool, row)) == 1]
    title = next(filter(None, reversed(titles)), None)
    hours = pd.to_numeric(times[days.isna()].str.extract(r"^(\d\d?):")[0])
    is_dated = is_day[0] or (title and not (hours.diff() < -1).any())
    if not is_dated or any(any(table.cells(int(at))[1:]) for at in np.flatnonzero(is_day)):
        return table
    stamps = days.fillna(title[1] if title else "") + " " + times
    return replace(
        table,
        header=[table.header[0] + ((title and title[3]) or ""), *table.header[1:]],
        columns=[
            pa.array(stamps.where(times.str.match(r"\d"), times), pa.string()),
            *table.columns[1:],
        ],
    ).take(~is_day)


def hour_columns(header: list[str]) -> dict[int, str]:
    """The hour, period or time of day that heads each column, if they make up a day."""
    found = {n: m[1] or m[2] for n, cell in enumerate(header) if (m := re.fullmatch(_HOUR, cell))}
    starts_day = re.match(r"0*[01](?!\d)", next(iter(found.values()), ""))
    return found if starts_day and len(found) >= FEWEST_HOURS else {}


def hours_down(table: Table, name: str) -> Table:
    """The rows labelled `name` as one column. Where rows have only a date, they are all meant."""
    hours = hour_columns(table.header)
    day = next((cell for row in reversed(table.preamble) for cell in row if _day_in(cell)), None)
    labelled: dict[str, list[tuple[int, str, str, str]]] = {}
    for at in range(len(table)):
        cells = table.cells(at)
        day = next(filter(_day_in, cells), day)
        if not any(
            re.fullmatch(r"[-+]?[\d., ]+", cells[n]) and not _day_in(cells[n]) for n in hours
        ):
            continue
        if day is None:
            raise table.error("its hours run across, but no date stands beside or above", at)
        for label in {cell for cell in cells[: min(hours)] if cell and cell != day} or {""}:
            found = labelled.setdefault(label, [])
            found += [(at, day, hour, cells[n]) for n, hour in hours.items() if cells[n]]
    meant = [each for each in labelled if key(name) in (key(each), key(split_heading(each)[0]))]
    if not meant and labelled and (any(labelled) or len(table.options.columns) > 1):
        there = "', '".join(sorted(labelled)[:8])
        raise table.error(
            f"its hours run across, and no row is labelled '{name}'; it has '{there}'"
        )
    found = [cell for label in meant or labelled for cell in labelled[label]]
    rows, *columns = zip(*found, strict=True) if found else [()] * 4
    headings = "Date", _hour_heading(list(hours.values())), name
    down = table.with_columns(
        {h: pa.array(c, pa.string()) for h, c in zip(headings, columns, strict=True)}
    )
    table.findings.used.update(table.header)
    return replace(down, rows=table.rows[list(rows)])


def _hour_heading(hours: list[str]) -> str:
    if ":" in hours[0]:
        return "End time" if hours[-1].startswith("24:") else "Time"
    if len(hours) > FEWEST_HOURS + 2:
        return "Period"
    return "Hour ending" if hours[0] in ("1", "01") else "Hour start"
