"""The one way to open a table: by what the file holds, never by its name."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import reduce
from pathlib import Path
from typing import Any

import lxml.html
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineWorkbook

from windbid.errors import InputError
from windbid.readers.parsing.archives import DEFAULT_LIMIT_MB, check_items, load_file, unpack
from windbid.readers.parsing.day_layouts import with_days_of_blocks
from windbid.readers.parsing.delimited import MOST_TITLE_ROWS, IsHeader, open_text
from windbid.readers.parsing.json_tables import json_rows, parse_json
from windbid.readers.parsing.netcdf import NETCDF, netcdf_table
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.parsing.parquet import parquet_table
from windbid.readers.parsing.table import Table
from windbid.readers.parsing.text import decode, key, tidy

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_READ = {
    rb"(.{0,60}\n)?GRIB...[\x01\x02]": "a GRIB file, which is not read; convert it to NetCDF or CSV",
    rb"%PDF-": "a PDF, which is not read; export the table as CSV or xlsx",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "an archive, but no zip or gzip; unpack it",
    rb"\x0e\x03\x13\x01": "an HDF4 file, which is not read; convert it to NetCDF or CSV",
    rb"SQLite format 3": "a SQLite database, which is not read; export the table as CSV",
    rb"ARROW1": "an Arrow or Feather file, which is not read; save it as Parquet",
    rb"MATLAB \d": "a MATLAB file, which is not read; export the table as CSV",
}
MOST_UNIT_ROWS = 3


def open_tables(
    content: bytes, file: str, options: ReadOptions, is_header: IsHeader, limit_mb: float
) -> list[Table]:
    """Each table of a file whose header `is_header` knows, without blank rows."""
    found: Iterable[Table | None]
    if content.startswith(b"PAR1"):
        found = [parquet_table(content, file, options, is_header, limit_mb)]
    elif content.startswith(NETCDF):
        found = [netcdf_table(content, file, options, limit_mb)]
    elif unread := next(
        (name for mark, name in _NOT_READ.items() if re.match(mark, content[:200], re.S)), None
    ):
        raise InputError(file, f"this is {unread}")
    elif content.startswith(_WORKBOOK):
        found = _workbook(content, file, options, is_header)
    else:
        text = decode(content, file, options.encoding)
        opening = text[:1000].lstrip()
        if not opening and not text.strip():
            raise InputError(file, "the file is empty")
        if opening.startswith(b"<") and b"_MarketDocument" in opening:
            from windbid.readers.parsing.market_xml import market_document  # loads pandas

            found = [market_document(content, file, options, limit_mb)]
        elif opening.startswith(b"<"):
            check_items(2 * text.count(b"<"), file, limit_mb)
            found = _html(text, file, options, is_header)
        elif re.match(rb'\{\s*["}]|\[\s*[{\]]', opening):
            found = [_json(text, file, options, is_header, limit_mb)]
        else:
            found = [open_text(text, file, options, is_header, limit_mb)]
    tables = (_without_filler(table) for table in found if table is not None)
    return [with_days_of_blocks(_with_units_apart(table)) for table in tables]


def open_plain(path: Path, knows: Callable[[list[str]], bool], expected: str) -> Table:
    """The one table in a file that is no time series, such as a layout, by its headings' keys."""
    for name, content in unpack(load_file(path, str(path)), str(path), DEFAULT_LIMIT_MB):
        for table in open_tables(
            content,
            name,
            ReadOptions(),
            lambda cells: knows(list(map(key, cells))),
            DEFAULT_LIMIT_MB,
        ):
            return table
    raise InputError(str(path), f"no header with the columns {expected}")


def _without_filler(table: Table) -> Table:
    """Drop blank rows, comments and the header's repeats, as in files joined end to end."""
    if not table.columns or not all(pa.types.is_string(column.type) for column in table.columns):
        return table
    if all(column.null_count for column in table.columns):
        table = table.take(reduce(pc.or_, map(pc.is_valid, table.columns)).to_numpy(False))
    first = table.columns[0]
    starts_with_digit = pc.and_(pc.greater_equal(first, "0"), pc.less(first, ":"))
    may_be_filler = pc.or_(pc.invert(starts_with_digit), pc.equal(first, table.header[0]))
    rows = np.flatnonzero(pc.fill_null(may_be_filler, True).to_numpy(zero_copy_only=False))
    first = pc.utf8_trim_whitespace(pc.fill_null(first.take(rows), ""))
    suspect = pc.or_(pc.is_in(first, pa.array(["", table.header[0]])), pc.starts_with(first, "#"))
    filler = [
        at
        for at in rows[suspect.to_numpy(zero_copy_only=False)]
        if not any(cells := table.cells(int(at))) or cells == table.header or cells[0][:2] == "# "
    ]
    return table.take(np.delete(np.arange(len(table)), filler)) if filler else table


def _with_units_apart(table: Table) -> Table:
    """The rows of units, statistics and the like under the header are those without a number or a date."""
    rows = []
    for at in range(min(len(table), MOST_UNIT_ROWS)):
        cells = [re.sub(r"(?i)(utc|gmt).*", "", cell) for cell in table.cells(at)]
        if not all(pa.types.is_string(column.type) for column in table.columns) or any(
            re.search(r"\d\d|^[-+]?[\d.,]+$", cell) for cell in cells
        ):
            break
        rows.append(table.cells(at))
    return replace(table.skip(len(rows)), under_header=rows) if rows else table


def _cell(value: Any) -> str | None:
    if isinstance(value, str):
        return value or None
    if isinstance(value, float):
        # Four decimals, so that a true 1.234 cannot be taken for a thousand and more.
        text = str(int(value)) if value.is_integer() else repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime | time) and value.microsecond % 10_000:
        # A spreadsheet keeps times as fractions of a day, which can be a millisecond off.
        whole = value if isinstance(value, datetime) else datetime.combine(datetime.min, value)
        whole += timedelta(microseconds=round(value.microsecond, -4) - value.microsecond)
        return str(whole if isinstance(value, datetime) else whole.time())
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return None if value is None else str(value)


def _from_rows(
    rows: Sequence[Sequence[Any]], file: str, options: ReadOptions, is_header: IsHeader
) -> Table | None:
    above: list[list[str]] = []
    for at, row in enumerate(rows[:MOST_TITLE_ROWS]):
        header = [tidy(_cell(value) or "") for value in row]
        if any(header) and is_header(header):
            body = rows[at + 1 :]
            columns = [
                pa.array([_cell(each[n]) if n < len(each) else None for each in body], pa.string())
                for n in range(len(header))
            ]
            return Table(file, header, columns, np.arange(len(body)) + at + 2, options, above)
        if any(header):
            above.append(header)
    return None


def _workbook(
    content: bytes, file: str, options: ReadOptions, is_header: IsHeader
) -> Iterator[Table | None]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [
            n for n in book.sheet_names if options.sheet is None or key(n) == key(options.sheet)
        ]
        if not names:
            raise InputError(file, f"no sheet '{options.sheet}' among {book.sheet_names}")
        # PJM's workbook has the slow RegA signal on a sheet of the same layout.
        for name in [n for n in names if key(n) == "dynamic"] or names:
            sheet = book.get_sheet_by_name(name)
            label = file if len(book.sheet_names) == 1 else f"{file} [{name}]"
            table = _from_rows(sheet.to_python(), label, options, is_header)
            yield table and replace(table, rows=table.rows + (sheet.start or (0, 0))[0])
    except CalamineError as error:
        raise InputError(file, f"the workbook is damaged or locked ({error})") from None


def _html(
    text: bytes, file: str, options: ReadOptions, is_header: IsHeader
) -> Iterator[Table | None]:
    if b"<table" in text.lower() and b"</table" not in text.lower():
        raise InputError(file, "the HTML table is cut short")
    page = lxml.html.document_fromstring(b"<html>" + text, lxml.html.HTMLParser(encoding="utf-8"))
    for table in page.iter("table"):
        rows = []
        for row in table.iter("tr"):
            cells = []
            for cell in row.iterchildren("td", "th"):
                cells.append("".join(map(str, cell.itertext())) if len(cell) else cell.text or "")
                if (span := cell.get("colspan")) and re.fullmatch("[0-9]{1,9}", span):
                    cells += [""] * (min(int(span), 1000) - 1)
            rows.append(cells)
        yield _from_rows(rows, file, options, is_header)


def _json(
    text: bytes, file: str, options: ReadOptions, is_header: IsHeader, limit_mb: float
) -> Table | None:
    document = parse_json(text, file, limit_mb)
    records = json_rows(document, file, limit_mb)
    header = list(dict.fromkeys(name for record in records for name in record))
    check_items(len(records) * len(header), file, limit_mb, len(header))
    if records and not is_header(header):
        return None
    try:
        columns = [
            pa.array([_cell(each.get(name)) for each in records], pa.string()) for name in header
        ]
    except UnicodeError:
        raise InputError(file, "this is not valid JSON: half of an escaped character") from None
    return Table(file, header, columns, np.arange(len(records)) + 1, options, document=document)
