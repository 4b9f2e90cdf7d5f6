"""Dates and times in any spelling. Day and month are never swapped on a guess."""

import re
from dataclasses import dataclass
from datetime import date
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windbid.arrays import Ints, Mask
from windbid.days import DAY, END_OF_TIME, EPOCH, HOUR, MINUTE, SECOND
from windbid.readers.parsing.options import DateOrder
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.text import key, tidy
from windbid.readers.parsing.zones import Clock

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan",
            "feb",
            "mar mrz",
            "apr",
            "may mai maj",
            "jun",
            "jul",
            "aug",
            "sep",
            "oct okt",
            "nov",
            "dec dez",
        ],
        start=1,
    )
    for name in names.split()
}
_SPLIT = r"^(?P<day>.*?)(?:(?:^|[Tt\s,_]+)(?P<time>\d{1,2}:\d\d.*)|\s(?P<dotted>\d{1,2}\.\d\d(?:\.\d\d)?))?$"
_FIXED_WIDTH = r"^[\d./-]{10}[T ]\d\d:\d\d[\d:.+Z-]*$"
"""Most stamps, which are cut in two much faster than `_SPLIT` finds the place."""
_TIME = re.compile(
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(z|utc|gmt)?(?:([+-])(\d{1,2}):?(\d\d)?)?)"
)
_SPREADSHEET_EPOCH = (date(1899, 12, 30) - EPOCH).days
INVALID = np.iinfo(np.int64).min


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of stamps, in microseconds since 1970."""

    at: Ints
    in_utc: Mask
    """Where a stamp gave its offset, `at` is UTC; elsewhere it is what some clock showed."""


def parse_stamps(
    table: Table, column: int, usual: DateOrder | None = None, *, daily: bool = True
) -> Stamps:
    """Stamps or dates. `usual` is the publisher's order; `daily` says that days follow each other."""
    table.use(column)
    cells = table.columns[column]
    if cells.null_count:
        table.refuse(cells.is_null().to_numpy(zero_copy_only=False), column, "is no date")
    for zone in (None, "UTC"):
        if pa.types.is_temporal(cells.type) and getattr(cells.type, "tz", None) and not zone:
            continue
        if pa.types.is_temporal(cells.type) or pa.types.is_string(cells.type):
            try:
                cells[:1].cast(pa.timestamp("us", zone), safe=False)
                at = cells.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()).to_numpy()
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                continue
            outside = (at < 0) | (at > END_OF_TIME)
            table.refuse(outside, column, "is not between 1970 and 2170")
            return Stamps(at, np.full(len(at), zone is not None))
    return _unix_time(table, column) or _spelled_out(table, column, usual, daily)


def _unix_time(table: Table, column: int) -> Stamps | None:
    """Seconds since 1970 in UTC, or their thousandths and so on. `2009070100` is a date and an hour."""
    found = re.fullmatch(r"(1\d{9})((?:\d{3})*)(\.\d+)?", table.sample(column))
    if not found or (not found[2] and parse_day(found[1], "ymd") != INVALID):
        return None
    is_text = np.array([not cell[:1].isdigit() for cell in table.text(column)])
    table.refuse(is_text, column, "is no Unix time")
    seconds = table.numbers(column) / 10 ** len(found[2])
    table.refuse(~((seconds >= 1e9) & (seconds < 3e9)), column, "is no Unix time")
    return Stamps(np.round(seconds * 1000).astype(np.int64) * 1000, np.ones(len(table), bool))


def _days_and_times(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    if pc.all(pc.match_substring_regex(cells, _FIXED_WIDTH), skip_nulls=False).as_py():
        return pc.utf8_slice_codeunits(cells, 0, 10), pc.utf8_slice_codeunits(cells, 11)
    parts = pc.extract_regex(pc.replace_substring_regex(cells, "[\u00a0\u202f\n]", " "), _SPLIT)
    times = pc.binary_join_element_wise(parts.field("time"), parts.field("dotted"), "")
    return parts.field("day"), times


def _spelled_out(table: Table, column: int, usual: DateOrder | None, daily: bool) -> Stamps:
    cells = pc.utf8_trim_whitespace(table.columns[column].cast(pa.string()))
    days, times = (part.dictionary_encode() for part in _days_and_times(cells))
    day_index, time_index = days.indices.to_numpy(), times.indices.to_numpy()

    clock = np.array([time_of_day(text) for text in times.dictionary.to_pylist()], np.int64)
    clock = clock.reshape(-1, 2)[time_index]
    table.refuse(clock[:, 0] == INVALID, column, "has no valid time of day")
    midnight = _choose_order(table, column, days.dictionary.to_pylist(), day_index, usual, daily)
    return Stamps(midnight[day_index] + clock[:, 0], clock[:, 1] == 1)


def time_of_day(text: str) -> tuple[int, int]:
    """Microseconds since midnight less any stated offset, and 1 if an offset was stated."""
    if not text:
        return 0, 0
    found = _TIME.fullmatch(text.lower())
    if not found:
        return INVALID, 0
    hours, minutes, seconds, half, named, sign, offset_h, offset_min = found.groups()
    hour, second = int(hours), float((seconds or "0").replace(",", "."))
    if half:
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else 99
    at = hour * HOUR + int(minutes) * MINUTE + round(second * SECOND)
    if at > DAY or int(minutes) > 59 or second >= 60:
        return INVALID, 0
    if sign:
        at -= int(f"{sign}1") * (int(offset_h) * HOUR + int(offset_min or 0) * MINUTE)
    return at, int(bool(named or sign))


def _choose_order(
    table: Table, column: int, texts: list[str], index: Ints, usual: DateOrder | None, daily: bool
) -> Ints:
    stated = table.options.date_order
    orders = [stated] if stated else get_args(DateOrder)
    readings = {
        o: np.array([parse_day(t, o, bool(stated)) for t in texts], np.int64) for o in orders
    }
    valid = {order: days for order, days in readings.items() if (days != INVALID).all()}
    if not valid:
        best = min(readings.values(), key=lambda days: (days == INVALID).sum())
        table.refuse((best == INVALID)[index], column, "is no date, or not in the others' order")
    first = next(iter(valid.values()))
    if all((days == first).all() for days in valid.values()):
        return first
    # Read the wrong way round, days that follow each other lie a month apart.
    unbroken = {
        days.tobytes(): days
        for days in valid.values()
        if daily and len(days) > 1 and np.diff(np.sort(days)).max() <= DAY
    }
    if len(unbroken) == 1:
        return next(iter(unbroken.values()))
    if usual in valid:
        return valid[usual]
    differs = np.any([days != first for days in valid.values()], axis=0)
    choices = " or ".join(valid)
    table.refuse(
        differs[index],
        column,
        f"leaves day and month open; set date_order (--date-order) to {choices}",
    )
    raise AssertionError


def parse_day(text: str, order: DateOrder, forced: bool = False) -> int:
    """Midnight of a date read in this order, or INVALID. Unmistakable spellings ignore the order."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", tidy(text).lower().lstrip("'"))
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):  # a spreadsheet's day number
        seconds = (float(text.replace(",", ".")) + _SPREADSHEET_EPOCH) * 86_400
        return round(seconds * 100) * (SECOND // 100)

    compact = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ ]?(\d\d)(\d\d)?(\d\d)?)?", text)
    parts = list(compact.groups()[:3]) if compact else re.findall(r"\d+|[^\W\d]+", text)
    parts = [part for part in parts if part not in ("st", "nd", "rd", "th", "of")]
    named = [n for n, part in enumerate(parts) if not part.isdigit()]
    if len(parts) == 2 and (named or len(parts[0]) == 4):  # a month
        parts, named = (
            ([*parts, "1"], named) if len(parts[0]) == 4 and named != [0] else (["1", *parts], [1])
        )
    if len(parts) != 3 or len(named) > 1:
        return INVALID
    if parts[0].isdigit() and len(parts[0]) == 4:
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "dmy"
    elif not forced and (("." in text and order != "dmy") or (order == "ymd" and "-" not in text)):
        return INVALID  # nobody writes these
    given = dict(zip(order, parts, strict=True))
    if len(given["y"]) not in (2, 4) or len(given["d"]) > 2:
        return INVALID
    try:
        year = int(given["y"])
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        month = _MONTHS[key(given["m"])[:3]] if named else int(given["m"])
        at = (date(year, month, int(given["d"])) - EPOCH).days * DAY
    except (KeyError, ValueError, OverflowError):
        return INVALID
    if compact and compact[4]:
        hours, minutes, seconds = (int(part or 0) for part in compact.groups()[3:])
        if hours > 24 or minutes > 59 or seconds > 59:
            return INVALID
        at += hours * HOUR + minutes * MINUTE + seconds * SECOND
    return at if 1970 <= year < 2170 else INVALID


def is_date(text: str) -> bool:
    """Whether a cell, such as a heading, spells a date."""
    day = re.sub(r"[T ]0?0:00(:00)?$", "", text)
    return any(parse_day(day, order) != INVALID for order in ("dmy", "mdy"))


@dataclass(frozen=True, eq=False)
class Times:
    """What a table's rows say of their periods."""

    stamps: Stamps
    closing: Stamps | None = None
    """The periods' ends, where the table gives both."""
    ends: bool | None = None
    """Whether the stamps mark ends, if the table says."""
    clock: Clock | None = None
    """The clock that the table names."""
    length: int | None = None
