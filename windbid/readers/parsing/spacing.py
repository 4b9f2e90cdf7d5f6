"""How long periods last, from the spacing of their stamps. Missing rows are gaps, never longer periods."""

import numpy as np

from windbid.arrays import Instants, Ints, Mask, runs
from windbid.days import DAY, HOUR, MINUTE, SECOND
from windbid.readers.parsing.dates import INVALID
from windbid.readers.parsing.table import LONG_TABLE

USUAL = np.array([1, 2, 5, 10, 15, 30, 60]) * MINUTE


def on_the_grid(at: Ints) -> Ints:
    """Stamps that a logger wrote up to a minute late or a few seconds early, put on their periods' edges."""
    if len(at) < 2 or 0 < abs(at[1] - at[0]) < MINUTE / 2 or not (at % MINUTE).any():
        return at
    for grid, latest in ((5 * MINUTE, MINUTE), (MINUTE, 10 * SECOND)):
        edge = (at + 10 * SECOND) // grid * grid
        if (is_near := at - edge < latest).mean() > 0.9 and len(np.unique(edge)) > 1:
            return np.where(is_near, edge, at)
    return at


def period_lengths(start: Instants, groups: Ints | None = None) -> Ints:
    """The length of each row's period; 0 if there is only one stamp. Each group has its own spacing."""
    gaps = np.diff(start)
    if len(gaps) and gaps[0] and (gaps == gaps[0]).all():
        return np.full(len(start), abs(gaps[0]))
    length = _lengths(start)
    for group in np.unique(groups) if groups is not None and groups.any() else ():
        if len(np.unique(start[rows := groups == group])) >= LONG_TABLE:
            length[rows] = _lengths(start[rows])
    return length


def _lengths(start: Instants) -> Ints:
    ordered = np.unique(start[start != INVALID])
    gaps = np.diff(ordered)
    if not len(gaps):
        return np.zeros(len(start), np.int64)
    length = np.where(_is_proved(gaps), gaps, 0)
    for first, count in zip(*runs(length > 0), strict=True):
        if not length[first]:
            around = [length[n] for n in (first - 1, first + count) if 0 <= n < len(gaps)]
            length[first : first + count] = _between(gaps[first : first + count], around)
    # Fast readings come as they come, and each lasts until the next at most.
    length = np.where(length < MINUTE, np.minimum(length, gaps), length)
    return np.append(length, length[-1])[
        np.minimum(np.searchsorted(ordered, start), len(ordered) - 1)
    ]


def _is_proved(gaps: Ints) -> Mask:
    """The gaps that are periods beyond doubt: a usual spacing kept up for a day.

    So are the hours at either end of a series that otherwise has a market's quarter or half hours.
    """
    first, count = runs(gaps)
    size = gaps[first]
    proved = np.isin(size, USUAL) & (count * size >= DAY)
    if gaps.min() in (15 * MINUTE, 30 * MINUTE):
        proved[[0, -1]] |= (size[[0, -1]] == HOUR) & (count[[0, -1]] >= 3)
    return proved.repeat(count)


def _between(gaps: Ints, around: list[int]) -> int:
    """The period of a stretch that proves none itself: its finest spacing, unless that is a stray stamp's."""
    sizes, counts = np.unique(gaps, return_counts=True)
    usual = min(around, default=sizes[np.argmax(counts)])
    is_finer = (sizes < usual) & (usual % sizes == 0) & (usual <= HOUR or not around)
    is_finer &= (counts >= 3) | (3 * counts >= counts.max()) & (not around)
    if is_finer.any():
        usual = sizes[is_finer][0]
    # With most rows missing, no two may be neighbours.
    common = np.gcd.reduce(np.r_[sizes, usual])
    return int(
        common
        if usual <= HOUR and common in USUAL[2:] and np.mean(gaps % usual > 0) > 0.3 and not around
        else usual
    )
