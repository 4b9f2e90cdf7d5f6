"""A daily table's rows: collected day by day, and split again by portfolio and day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windbid.arrays import Columns, Ints, rows_by_key, select
from windbid.days import stamps
from windbid.errors import DayError, MissingDataError, NotDueError, UpstreamError
from windbid.problems import Problem, guarded
from windbid.tables.registry import TABLES
from windbid.tables.validation import validated

SETTLING_DAYS = 2
"""Outturn and prices this recent are awaited rather than missing."""


@dataclass
class DailyRows:
    """The rows computed for some days, and the problems that left others out."""

    parts: list[dict[str, Any]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    beside: dict[str, "DailyRows"] = field(default_factory=dict)
    """The rows of tables that break this one down, and are written with it."""

    @contextmanager
    def attempt(
        self, portfolio: str, day: date, strategy: str | None = None
    ) -> Iterator[list[dict[str, Any]]]:
        """A list to put one day's rows in. They all count, or on a fault none does.

        Each entry maps columns to arrays or single values and has a `start_utc` array.
        """
        parts: list[dict[str, Any]] = []
        with guarded(self.problems, portfolio, day, strategy):
            yield parts
            _refuse_infinities(parts)
            key: dict[str, Any] = {"portfolio": portfolio, "delivery_date": np.datetime64(day, "D")}
            if strategy is not None:
                key["strategy"] = strategy
            self.parts += [key | part for part in parts]

    def frame(self) -> pd.DataFrame:
        counts = np.array([len(part["start_utc"]) for part in self.parts], np.int64)
        columns: dict[str, Any] = {}
        for name in dict.fromkeys(chain.from_iterable(self.parts)):
            joined = _joined([part.get(name) for part in self.parts], counts)
            columns[name] = stamps(joined) if name.endswith(("_utc", "_at")) else joined
        return pd.DataFrame(columns, copy=False)

    def as_stored(self, table: str) -> pd.DataFrame:
        """The rows as the lake would give them back."""
        rows = validated(table, self.frame()).sort_by(
            [(key, "ascending") for key in TABLES[table].key]
        )
        frame: pd.DataFrame = rows.to_pandas(date_as_object=False)
        return frame


def _joined(values: list[Any], counts: Ints) -> Any:
    """One column, from each part's array or single value."""
    is_array = np.array([isinstance(value, np.ndarray) for value in values])
    singles = list(compress(values, ~is_array))
    if any(isinstance(value, str) for value in singles):
        return pd.array(values, dtype="str").repeat(counts)
    if not is_array.any():
        return np.repeat(values, counts)
    sized = zip(compress(values, is_array), counts[is_array].tolist(), strict=True)
    arrays = np.concatenate([each if each.shape == (n,) else np.full(n, each) for each, n in sized])
    if not singles:
        return arrays
    repeated, is_from_array = np.repeat(singles, counts[~is_array]), is_array.repeat(counts)
    joined = np.empty(len(is_from_array), np.result_type(arrays, repeated))
    joined[is_from_array], joined[~is_from_array] = arrays, repeated
    return joined


def _refuse_infinities(parts: list[dict[str, Any]]) -> None:
    """No table takes one, and the write that found it would be every portfolio's."""
    floats = [
        (name, values.ravel())
        for part in parts
        for name, values in part.items()
        if isinstance(values, np.ndarray) and values.dtype == float
    ]
    if floats and np.isinf(np.concatenate([values for _, values in floats])).any():
        name = next(name for name, values in floats if np.isinf(values).any())
        raise DayError(f"{name} came out infinite; look for an extreme value in the input")


@contextmanager
def awaited(day: date, today: date) -> Iterator[None]:
    """Within this block, data that is missing for a recent or future day is merely not due."""
    try:
        yield
    except MissingDataError as error:
        if day > today - timedelta(days=SETTLING_DAYS):
            raise NotDueError(str(error).split(";")[0]) from error
        raise


def _coded(column: "pd.Series[Any]") -> tuple[Ints, NDArray[Any]]:
    """Each row's place among the column's distinct values, and those. It is quick where they come in runs."""
    cells = column.array
    first = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
    codes, values = pd.factorize(column.iloc[first], use_na_sentinel=False)
    return codes.repeat(np.diff(first, append=len(cells))), values.to_numpy(object)


class DayGroups:
    """A daily table split by portfolio, day and, where it has one, strategy."""

    def __init__(self, name: str, rows: pd.DataFrame) -> None:
        self._name = name
        self._rows: dict[tuple[Any, ...], Ints] = {}
        self._columns: Columns = {}
        self._labels: dict[str, NDArray[Any]] = {}
        """The distinct values of each column of text, for which `_columns` has codes."""
        if rows.empty:
            return
        by = [key for key in ("portfolio", "delivery_date", "strategy") if key in rows]
        key_codes, key_values = zip(*(_coded(rows[key]) for key in by), strict=True)
        for coded, index in rows_by_key(*key_codes).items():
            portfolio, day, *label = (each[n] for each, n in zip(key_values, coded, strict=True))
            self._rows[portfolio, pd.Timestamp(day).date(), *label] = index
        for column in rows.columns.difference(by):
            values = rows[column]
            if isinstance(values.dtype, pd.DatetimeTZDtype):
                self._columns[column] = values.to_numpy("datetime64[us]").view(np.int64)
            elif values.dtype == "str":
                self._columns[column], self._labels[column] = _coded(values)
            else:
                self._columns[column] = values.to_numpy()

    def get(self, *key: str | date) -> Columns | None:
        if (index := self._rows.get(key)) is None:
            return None
        found = select(self._columns, index)
        return found | {name: labels[found[name]] for name, labels in self._labels.items()}

    def require(self, *key: str | date) -> Columns:
        found = self.get(*key)
        if found is None:
            raise UpstreamError(f"{self._name} has no rows; materialise it first")
        return found
