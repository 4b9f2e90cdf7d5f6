"""The rows in the publishers' JSON replies."""

from typing import Any

from windbid.errors import InputError

_HOLDERS = (
    "result",
    "records",
    "data",
    "multiareaentries",
    "multiindexentries",
    "hourly",
    "minutely_15",
)


def json_rows(document: Any, file: str) -> list[dict[str, Any]]:
    """A reply's records, flattened. A reply for a time that is not published yet has none."""
    if isinstance(document, list) and all(isinstance(each, dict) for each in document):
        return [row for record in document for row in _flattened(record)]
    if isinstance(document, dict):
        if document.get("success") is False or document.get("error"):
            cause = document.get("reason") or document.get("error")
            raise InputError(file, f"this is an error reply, not data: {str(cause)[:200]}")
        by_key = {name.lower(): value for name, value in document.items()}
        for holder in _HOLDERS:
            if holder in by_key:
                return json_rows(by_key[holder], file)
        if document and all(isinstance(values, list) for values in document.values()):
            if len({len(values) for values in document.values()}) > 1:
                raise InputError(file, "the lists of times and values differ in length")
            rows = zip(*document.values(), strict=True)
            return [dict(zip(document, row, strict=True)) for row in rows]
    raise InputError(file, "the JSON holds no list of records")


def _flattened(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Inner objects become `outer.inner` columns, and an inner list of objects becomes rows."""
    flat: dict[str, Any] = {}
    inner: list[dict[str, Any]] = [{}]
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{part}": each for part, each in value.items()}
        elif isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            inner = value
        else:
            flat[name] = value
    return [flat | row for row in inner]
