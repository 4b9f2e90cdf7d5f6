"""A series whose every value knows when it became known, and the view of it cut at a gate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Instants, Ints, Mask, expand_ranges, runs
from windbid.days import MINUTE, SECOND, Periods, describe_instant, instants
from windbid.errors import MissingDataError


@dataclass(frozen=True, eq=False)
class Timeline:
    """Values over intervals, sorted by start. Intervals overlap where a forecast was reissued."""

    start: Instants
    end: Instants
    value: Floats
    known_at: Instants

    @classmethod
    def of(cls, rows: pd.DataFrame, column: str) -> "Timeline":
        """The timeline of one column of rows that have `start_utc`, `end_utc` and `known_at`."""
        whole = cls(
            instants(rows["start_utc"]),
            instants(rows["end_utc"]),
            rows[column].to_numpy(np.float64),
            instants(rows["known_at"]),
        )
        if (whole.start[1:] > whole.start[:-1]).all():
            return whole.take(np.arange(len(whole)))
        return whole.take(np.lexsort((whole.known_at, whole.start)))

    @classmethod
    def empty(cls) -> "Timeline":
        none = np.empty(0, np.int64)
        return cls(none, none, np.empty(0), none)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Ints | Mask | slice) -> "Timeline":
        return Timeline(self.start[rows], self.end[rows], self.value[rows], self.known_at[rows])

    def followed_by(self, later: "Timeline") -> "Timeline":
        both = zip(vars(self).values(), vars(later).values(), strict=True)
        return Timeline(*map(np.concatenate, both))

    def mapped(self, function: Callable[[Floats], Floats]) -> "Timeline":
        return Timeline(self.start, self.end, function(self.value), self.known_at)

    def between(self, first: int, last: int) -> "Timeline":
        """The values that touch the time from `first` to `last`."""
        return self.take((self.end > first) & (self.start < last))

    def during(self, periods: Periods) -> "Timeline":
        return self.between(periods.start[0], periods.end[-1])

    def known_by(self, gate: int | Instants) -> "Timeline":
        """The view at a gate: for each moment, the newest value that was known by then."""
        is_known = self.known_at <= gate
        count = int(np.count_nonzero(is_known))
        return self.take(slice(count) if is_known[:count].all() else is_known).newest()

    def newest(self) -> "Timeline":
        """For each moment, the value that became known last."""
        return self.by_rank(self.known_at)

    def by_rank(self, rank: Ints) -> "Timeline":
        """For each moment, the value with the highest rank."""
        if (self.start[1:] >= self.end[:-1]).all():
            return self
        pieces, rows = paint(Periods(self.start, self.end), rank)
        return Timeline(pieces.start, pieces.end, self.value[rows], self.known_at[rows])

    def mean_over(self, periods: Periods) -> Floats:
        """The time-weighted mean in each period; NaN unless the whole period is covered.

        Values must not overlap. Each period is summed on its own, so its result does not depend,
        even in the last bit, on what else was loaded.
        """
        if not len(self):
            return np.full(len(periods), np.nan)
        row, start, end = self._rows_at(periods.start)
        is_begun = (start <= periods.start) & (end > periods.start)
        is_within_one = is_begun & (end >= periods.end)
        mean = np.where(is_within_one, self.value.take(row) + 0.0, np.nan)
        if len(split := np.flatnonzero(is_begun & ~is_within_one)):
            parts = Periods(periods.start[split], periods.end[split])
            mean[split] = self._mean_of_several(parts, row[split])
        return mean

    def _rows_at(self, at: Instants) -> tuple[Ints, Instants, Instants]:
        """The row that holds each instant, if any, and its start and end. Regular series need no search."""
        last, step = len(self) - 1, max(self.end[-1] - self.start[-1], 1)
        row = np.minimum(np.maximum(last + (at - self.start[-1]) // step, 0), last)
        start, end = self.start.take(row), self.end.take(row)
        if len(missed := np.flatnonzero((start > at) | (end <= at))):
            row[missed] = found = np.minimum(self.end.searchsorted(at[missed], "right"), last)
            start[missed], end[missed] = self.start[found], self.end[found]
        return row, start, end

    def _mean_of_several(self, periods: Periods, first_row: Ints) -> Floats:
        period, row = expand_ranges(first_row, self.start.searchsorted(periods.end))
        overlap = np.minimum(self.end[row], periods.end[period]) - np.maximum(
            self.start[row], periods.start[period]
        )
        length = periods.end - periods.start
        mean = np.bincount(period, self.value[row] * (overlap / length[period]), len(periods))
        return np.where(np.bincount(period, overlap, len(periods)) == length, mean, np.nan)

    def require(self, periods: Periods, what: str, remedy: str) -> Floats:
        """The mean in each period, or an error that names the first gap."""
        values = self.during(periods).newest().mean_over(periods)
        missing = np.flatnonzero(np.isnan(values))
        if len(missing) == len(periods):
            raise MissingDataError(f"no {what}; {remedy}")
        if len(missing):
            first = describe_instant(periods.start[missing[0]], "%H:%M %Z")
            raise MissingDataError(
                f"gap in {what}: {len(missing)} period(s), the first at {first}; {remedy}"
            )
        return values


def paint(spans: Periods, rank: Ints) -> tuple[Periods, Ints]:
    """Settle overlaps between spans sorted by start: the highest rank, then the last, shows.

    Returns the visible pieces and the span that each belongs to.
    """
    if np.all(spans.start[1:] >= spans.end[:-1]):
        return spans, np.arange(len(spans))
    edges = np.union1d(spans.start, spans.end)
    order = np.argsort(rank, kind="stable")
    layer, piece = expand_ranges(
        np.searchsorted(edges, spans.start[order]), np.searchsorted(edges, spans.end[order])
    )
    top = np.full(len(edges) - 1, -1)
    np.maximum.at(top, piece, layer)
    first, length = runs(top)
    first, length = first[top[first] >= 0], length[top[first] >= 0]
    return Periods(edges[first], edges[first + length]), order[top[first]]


def timelines(rows: pd.DataFrame, by: list[str], column: str) -> dict[tuple[str, ...], Timeline]:
    """One timeline for each combination of the `by` columns."""
    used = rows[[*by, "start_utc", "end_utc", "known_at", column]]
    return {tuple(map(str, key)): Timeline.of(part, column) for key, part in used.groupby(by)}


def each_second(series: Timeline, first: int, last: int) -> Floats:
    start = np.arange(first, last, SECOND)
    return series.newest().mean_over(Periods(start, start + SECOND))


def finest_readings(parts: Sequence[Timeline], periods: Periods) -> Floats | None:
    """The parts' sum, a row for each slice of a period, down to a minute. None if they are no finer."""
    length = int(periods.end[0] - periods.start[0])
    edges = np.concatenate([part.start for part in parts]) - periods.start[0]
    slice_length = int(np.gcd.reduce(np.append(edges, length)))
    if slice_length == length:
        return None
    slice_length = slice_length if slice_length % MINUTE == 0 else MINUTE
    start = np.arange(periods.start[0], periods.end[-1], slice_length)
    total = np.sum(
        [part.newest().mean_over(Periods(start, start + slice_length)) for part in parts], axis=0
    )
    return np.asarray(total.reshape(len(periods), -1).T)
