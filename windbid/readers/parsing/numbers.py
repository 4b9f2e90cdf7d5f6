"""Numbers as people and spreadsheets write them. `1.234` is never guessed at."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windbid.arrays import Floats, Mask

MISSING = pa.array(
    [
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "na",
        "n/a",
        "n.a.",
        "n.e.",
        "n/e",
        "nan",
        "null",
        "none",
        "#n/a",
    ]
)
_GROUPED = r"^[+-]?[1-9]\d{0,2}MARK\d{3}$"
_NUMBER = r"^[+-]?((\d+|[1-9]\d{0,2}(GROUP\d{3})+)(MARK\d*)?|MARK\d+)(e[+-]?\d+)?$"
_SAMPLE = 100


class NumberError(Exception):
    def __init__(self, cells: Mask, cause: str) -> None:
        self.cells, self.cause = cells, cause


def _fits(cells: pa.Array, mark: str) -> pa.Array:
    """Which cells are numbers if `mark` is the decimal mark."""
    group = "[,]" if mark == "." else "[.]"
    return pc.match_substring_regex(
        cells, _NUMBER.replace("MARK", f"[{mark}]").replace("GROUP", group)
    )


def _proven(cells: pa.Array) -> dict[str, int]:
    """For each decimal mark, how many cells can be read with it and not with the other."""
    point, comma = _fits(cells, "."), _fits(cells, ",")
    counts = {".": pc.and_not(point, comma), ",": pc.and_not(comma, point)}
    return {mark: total for mark, rows in counts.items() if (total := pc.sum(rows).as_py())}


def _cleaned(cells: pa.Array) -> pa.Array:
    """Cells without padding or spaces between thousands, and with null for what is missing."""
    cells = pc.utf8_lower(pc.utf8_trim(cells, " \t\u00a0\u202f\u200b"))
    if pc.any(pc.match_substring_regex(cells, "[^-+.,0-9a-z]")).as_py():
        cells = pc.replace_substring_regex(cells, '^(?:\'|="(.*)"$)', r"\1")
        cells = pc.replace_substring_regex(cells, "^[\u2212\u2013](.)", r"-\1")
        cells = pc.replace_substring_regex(cells, r"^\((.*)\)$", r"-\1")
        for _ in range(2):
            cells = pc.replace_substring_regex(
                cells, "(\\d)[ '\u2019\u00a0\u202f](\\d{3}\\b)", r"\1\2"
            )
    cells = pc.replace_substring_regex(cells, r"^([\d.,]+)-$", r"-\1")
    return pc.if_else(pc.is_in(cells, MISSING), None, cells)


def usual_mark(columns: Sequence[pa.Array]) -> str | None:
    """The decimal mark that a table as a whole shows, if it shows one."""
    text = [column for column in columns if pa.types.is_string(column.type)]
    for rows in (_SAMPLE, None):
        marks = _proven(_cleaned(pa.concat_arrays([column[:rows] for column in text]).unique()))
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
    return None


def parse(
    cells: pa.Array, stated: str | None, table_mark: Callable[[], str | None], separator: str
) -> Floats:
    """A column's numbers. The mark is the stated one, else the column's, else the table's."""
    if not pa.types.is_string(cells.type):
        if pa.types.is_temporal(cells.type):
            raise NumberError(np.ones(len(cells), bool), "is a date, not a number")
        return _finite(cells.cast(pa.float64(), safe=False))
    if stated == "." or (stated is None and _plainly_points(cells, table_mark, separator)):
        try:
            return _finite(cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass  # the slow way below finds the cell at fault, or copes with it
    if stated != "." and _plainly_commas(cells):
        stated_cells = pc.if_else(pc.equal(cells, ""), None, cells)
        return _finite(pc.replace_substring(stated_cells, ",", ".").cast(pa.float64()))
    if len(distinct := cells.unique()) <= len(MISSING) and not _cleaned(distinct).drop_null():
        return np.full(len(cells), np.nan)
    cells = _cleaned(cells)
    mark = stated or _mark(cells, table_mark, separator)
    wrong = ~pc.fill_null(_fits(cells, mark), True).to_numpy(zero_copy_only=False)
    if wrong.any():
        other = _fits(cells.filter(wrong)[:1], "," if mark == "." else ".")[0].as_py()
        raise NumberError(
            wrong,
            f"does not use the decimal mark '{mark}' of the others" if other else "is no number",
        )
    cells = pc.replace_substring(cells, "," if mark == "." else ".", "")
    return _finite(pc.replace_substring(cells, ",", ".").cast(pa.float64()))


def _plainly_points(cells: pa.Array, table_mark: Callable[[], str | None], separator: str) -> bool:
    for cell in cells[:8].to_pylist():
        whole, point, fraction = (cell or "").partition(".")
        if point and "," not in cell and (len(fraction) != 3 or whole.lstrip("-") == "0"):
            return True
    return table_mark() == "."


def _plainly_commas(cells: pa.Array) -> bool:
    """Whether each cell is blank or has up to two decimals after a comma, as Nordic prices have."""
    return bool(pc.all(pc.match_substring_regex(cells, r"^(-?[0-9]+(,[0-9][0-9]?)?)?$")).as_py())


def _mark(cells: pa.Array, table_mark: Callable[[], str | None], separator: str) -> str:
    if marks := _proven(cells):
        return max(marks, key=marks.__getitem__)
    open_cells = pc.match_substring_regex(cells, _GROUPED.replace("MARK", "[.,]"))
    first = pc.index(open_cells, True).as_py()
    if first < 0:
        return "."
    used = "." if "." in cells[first].as_py() else ","
    natural = "," if separator == ";" else "."
    if mark := table_mark():
        return mark
    if used == natural:
        return used
    raise NumberError(
        pc.fill_null(open_cells, False).to_numpy(zero_copy_only=False),
        "could have a decimal or a thousands mark; set decimal (--decimal) to '.' or ','",
    )


def _finite(values: pa.Array) -> Floats:
    result: Floats = values.to_numpy(zero_copy_only=False)
    if np.isinf(result).any():
        raise NumberError(np.isinf(result), "is not finite")
    return result
