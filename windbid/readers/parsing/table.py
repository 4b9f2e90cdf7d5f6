"""An opened table: headings, cells, and the row number of each row for messages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from windbid.arrays import Floats, Ints, Mask
from windbid.errors import InputError
from windbid.readers.parsing import numbers
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.parsing.text import key, tidy


@dataclass(frozen=True, eq=False)
class Table:
    file: str
    header: list[str]
    columns: list[pa.Array]
    rows: Ints
    options: ReadOptions
    preamble: list[list[str]] = field(default_factory=list)
    """The rows above the header that are not blank."""
    separator: str = ""
    document: Any = None
    """The whole of a JSON file."""
    notes: list[str] = field(default_factory=list)
    """What a reader decided or left out, for the user to see."""

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, cause: str, at: int | np.integer[Any] | None = None) -> InputError:
        return InputError(self.file, cause, None if at is None else int(self.rows[at]))

    def refuse(self, rows: Mask, column: int, cause: str) -> None:
        """Raise for the first of these rows, if any, quoting its cell."""
        if rows.any():
            at = int(np.argmax(rows))
            cell = self.columns[column][at].as_py()
            place = f" under '{self.header[column]}'" if self.header[column] else ""
            raise self.error(f"'{'' if cell is None else tidy(str(cell))[:60]}'{place} {cause}", at)

    @cached_property
    def keys(self) -> list[str]:
        return [key(heading) for heading in self.header]

    def find(self, *headings: str) -> int | None:
        """The column with the first of these headings that there is."""
        for heading in headings:
            found = [n for n, each in enumerate(self.keys) if each == key(heading)]
            if len(found) > 1:
                found = [n for n in found if self.header[n] == heading] or found
            if any(not self.columns[n].equals(self.columns[found[0]]) for n in found[1:]):
                raise self.error(f"more than one column is headed '{heading}'")
            if found:
                return found[0]
        return None

    def column(self, *headings: str) -> int:
        found = self.find(*headings)
        if found is None:
            raise self.error(f"no column is headed '{headings[0]}'")
        return found

    def stated(self, pattern: str) -> re.Match[str] | None:
        """The first line above the header that matches a pattern, in any letter case."""
        lines = (" ".join(cell for cell in row if cell) for row in self.preamble)
        return next(filter(None, (re.search(pattern, line, re.I) for line in lines)), None)

    def take(self, rows: Mask | Ints) -> "Table":
        index = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        return replace(self, columns=[c.take(index) for c in self.columns], rows=self.rows[index])

    def skip(self, count: int) -> "Table":
        return replace(self, columns=[c[count:] for c in self.columns], rows=self.rows[count:])

    def cells(self, at: int) -> list[str]:
        return [tidy(str(column[at].as_py() or "")) for column in self.columns]

    def labels(self, column: int) -> tuple[Ints, list[str]]:
        """A text column as a code per row and the text of each code."""
        encoded = pc.fill_null(self.columns[column].cast(pa.string()), "").dictionary_encode()
        names, codes = np.unique(
            np.array([tidy(name) for name in encoded.dictionary.to_pylist()], object),
            return_inverse=True,
        )
        return codes[encoded.indices.to_numpy()], list(names)

    def text(self, column: int) -> NDArray[np.object_]:
        codes, names = self.labels(column)
        return np.array(names, object)[codes]

    def keyed(self, column: int) -> NDArray[np.object_]:
        """A text column with letter case and punctuation left out."""
        codes, names = self.labels(column)
        return np.array([key(name) for name in names], object)[codes]

    @cached_property
    def _decimal_mark(self) -> str | None:
        return numbers.usual_mark(self.columns)

    def numbers(self, column: int) -> Floats:
        """A column as numbers, with NaN for what is missing."""
        try:
            return numbers.parse(
                self.columns[column],
                self.options.decimal,
                lambda: self._decimal_mark,
                self.separator,
            )
        except numbers.NumberError as error:
            self.refuse(np.arange(len(self)) == error.index, column, error.cause)
            raise

    def required(self, pattern: str, lowest: float = -np.inf, highest: float = np.inf) -> Floats:
        """The numbers of the column whose key matches, none of them missing or out of bounds."""
        column = next(n for n, each in enumerate(self.keys) if re.fullmatch(pattern, each))
        values = self.numbers(column)
        self.refuse(np.isnan(values), column, "is missing")
        self.refuse(
            (values < lowest) | (values > highest),
            column,
            f"is not between {lowest:g} and {highest:g}",
        )
        return values

    def matching(self, wanted: dict[str, str]) -> Mask:
        """The rows that have these values under these headings."""
        rows = np.ones(len(self), bool)
        for heading, value in wanted.items():
            cells = self.keyed(self.column(heading))
            rows &= ~np.isin(cells, ["", "nan"]) if value == "*" else cells == key(value)
        return rows


def has(keys: Sequence[str], *needed: str) -> bool:
    """Whether each pattern in `needed` matches one of the headings' keys in full."""
    return all(any(re.fullmatch(pattern, each) for each in keys) for pattern in needed)
