"""Array types shared by the whole library, and the few index tricks that go with them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Instants = NDArray[np.int64]
"""Microseconds since 1970-01-01 00:00 UTC."""


def expand_ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every member of the ranges `first[i]:stop[i]`, as (i, member)."""
    counts = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(first)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts - first)[owner]


def runs(values: NDArray[np.generic], *others: NDArray[np.generic]) -> tuple[Ints, Ints]:
    """The first index and the length of each run of neighbours that are equal in all these arrays."""
    is_edge = np.ones(len(values) + 1, bool)
    is_edge[1:-1] = values[1:] != values[:-1]
    for each in others:
        is_edge[1:-1] |= each[1:] != each[:-1]
    edges = is_edge.nonzero()[0]
    return edges[:-1], edges[1:] - edges[:-1]


def rows_by_key(*columns: NDArray[Any]) -> dict[tuple[Any, ...], Ints]:
    """The numbers of the rows that have each combination of values. It is quick where they come in runs."""
    found: dict[tuple[Any, ...], list[Ints]] = {}
    for first, count in zip(*runs(*columns), strict=True):
        key = tuple(column[first] for column in columns)
        found.setdefault(key, []).append(np.arange(first, first + count))
    return {key: np.concatenate(parts) for key, parts in found.items()}


def run_lengths(values: NDArray[np.generic]) -> Ints:
    """For each element, the length of the run of equal neighbours that it is part of."""
    _, lengths = runs(values)
    return np.repeat(lengths, lengths)


def sorted_quantile(rising: Floats, level: float) -> Floats:
    """Along the first axis, as `np.quantile` to the last bit, which takes longer than the sorting."""
    below, weight = divmod((len(rising) - 1) * level, 1)
    low, high = rising[int(below)], rising[min(int(below) + 1, len(rising) - 1)]
    return np.asarray(
        low + (high - low) * weight if weight < 0.5 else high - (high - low) * (1 - weight)
    )


def or_zero(values: Floats | float) -> Floats:
    """With 0 for NaN. It is quicker than `np.nan_to_num` on a day's arrays, and leaves infinities."""
    return np.where(np.isnan(values), 0.0, values)


def sum_by(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group, numbered from 0."""
    return np.bincount(group, values, groups).astype(np.float64)


Columns = dict[str, NDArray[Any]]
"""A few rows as plain arrays, with times as instants. Far cheaper to slice than a frame."""


def select(columns: Columns, rows: NDArray[Any]) -> Columns:
    """Some of the rows, by mask or index."""
    return {name: values[rows] for name, values in columns.items()}
