"""Bytes to UTF-8, and headings to a form in which spelling differences do not count."""

import codecs
import re
import unicodedata
from contextlib import suppress

from windbid.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, file: str, code_page: str | None = None) -> bytes:
    """Text in any encoding and with any line ends, as UTF-8 with `\\n`."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    sample = content[:2000]
    if encoding is None and sample.count(0) > len(sample) // 4:
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        if encoding:
            content = content.decode(encoding).encode()
        elif not content.isascii() and not _is_utf8(content):
            content = _from_code_page(
                content.removeprefix(codecs.BOM_UTF8), file, code_page
            ).encode()
    except UnicodeError as error:
        raise InputError(file, f"the text is damaged or cut short ({error})") from None
    while content.startswith(codecs.BOM_UTF8):
        content = content[3:]
    if content.endswith((b"\x1a", b"\0")):
        content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        raise InputError(file, "this is neither text nor a workbook, Parquet, gzip or zip file")
    if b"\r" in content:
        content = re.sub(rb"\r+\n|\r", b"\n", content) if b"\r\r" in content else content
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _from_code_page(content: bytes, file: str, code_page: str | None) -> str:
    if code_page:
        return content.decode(code_page)
    # Western text has its accents one or two at a time; other alphabets and UTF-8 have more.
    if odd := re.search(rb"[\x80-\x9f\xa1-\xff]{4}|\xc3[\x80-\xbf]|[\x81\x83\x8d\x8f]", content):
        cause = "the text is neither Unicode nor Western European; set encoding (--encoding)"
        raise InputError(file, cause, content.count(b"\n", 0, odd.start()) + 1)
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def tidy(cell: str) -> str:
    """A cell without padding, invisible marks, odd spaces or a doubled UTF-8 encoding."""
    if cell.isascii():
        return " ".join(cell.split())
    with suppress(UnicodeError):
        cell = cell.encode("cp1252").decode()
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell)).split())


def key(heading: str) -> str:
    """A heading reduced to its lower-case ASCII letters and digits."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", heading).lower())
