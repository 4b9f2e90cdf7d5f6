"""Bringing a source's table up to date with its inbox folder, one file and one commit at a time."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from resources.home import Home
from resources.inbox.revisions import merge_rows
from resources.inbox.rivals import rivalry
from resources.lake.store import Lake, Provenance, code_version
from windbid.errors import InputError
from windbid.readers.parsing.archives import is_clutter, load_file
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.reading import Reading, read_source
from windbid.settings.files import options_for
from windbid.settings.home import Settings
from windbid.sources import SOURCES
from windbid.tables.validation import check_values, schema

RESULTS = "results"
INBOXES = (*SOURCES, RESULTS)
"""The folders of a home's inbox."""


@dataclass
class Intake:
    """What became of a source's files."""

    read: list[str] = field(default_factory=list)
    unchanged: int = 0
    refused: list[str] = field(default_factory=list)
    """One message for each file that could not be read."""
    newly_refused: list[str] = field(default_factory=list)
    gone: list[str] = field(default_factory=list)
    """Files that were read once and are no longer there. Their rows stay."""


@dataclass(frozen=True)
class Arrival:
    """A file that is new or has changed."""

    name: str
    label: str
    path: Path
    content: bytes
    ways: list[ReadOptions]
    entry: dict[str, Any]
    """Its row of `input_files`, so far."""
    before: dict[str, Any] | None
    """The row that it had."""
    others: set[str]
    """The folder's other files."""
    provenance: Provenance

    @property
    def seen_before(self) -> dict[str, Any] | None:
        """That row, if only the options or the readers have changed."""
        is_same = self.before is not None and self.before["sha256"] == self.entry["sha256"]
        return self.before if is_same else None


def inbox_files(folder: Path) -> dict[str, Path]:
    """The files to read, oldest first, by their path within the folder."""
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    # Clutter goes first, since an unfinished download may vanish at any moment.
    names = [name for name, path in paths.items() if not is_clutter(name) and path.is_file()]
    names.sort(key=lambda name: (paths[name].stat().st_mtime_ns, name))
    return {name: paths[name] for name in names}


def ingest(home: Home, lake: Lake, settings: Settings, source: str, run_id: str) -> Intake:
    """Bring a source's table up to date."""

    def keep(file: Arrival) -> None:
        reading = read_source(source, file.content, file.label, file.ways, settings.max_file_mb)
        is_new = not (file.before and file.before["rows"])
        if (
            is_new
            and not file.ways[0].duplicates
            and (cause := rivalry(lake, source, reading, file.others))
        ):
            file.entry["read_with"] = ""  # it is tried again, as the cause lies in another file
            raise InputError(file.label, cause)
        file.entry["revised_at"] = reading.revised_at or file.path.stat().st_mtime_ns // 1000
        _store(lake, file.entry, reading, file.seen_before, file.provenance)

    return take_in(home, lake, settings, source, run_id, keep)


def take_in(
    home: Home,
    lake: Lake,
    settings: Settings,
    source: str,
    run_id: str,
    keep: Callable[[Arrival], None],
) -> Intake:
    """Have `keep` store each file that is new or changed. A bad file stores nothing and stops no other."""
    ledger = lake.sql.execute("FROM input_files WHERE source = ?", [source]).to_arrow_table()
    known = {entry["file"]: entry for entry in ledger.to_pylist()}
    files, settings_hash = inbox_files(home.inbox(source)), settings.digest()
    intake = Intake(gone=[name for name in known if name not in files and known[name]["rows"]])
    for name, path in files.items():
        ways = options_for(settings.files, source, name)
        label, before = f"inbox/{source}/{name}", known.get(name)
        entry: dict[str, Any] = {"source": source, "file": name, "sha256": ""}
        entry["read_with"] = _fingerprint(ways, settings.max_file_mb, source)
        try:
            content = load_file(path, label, settings.max_file_mb)
            entry["sha256"] = hashlib.sha256(content).hexdigest()
            if before and all(before[key] == entry[key] for key in entry):
                intake.unchanged += 1
                intake.refused += [before["cause"]] if before["cause"] else []
                continue
            provenance = Provenance(run_id, settings_hash, {label: entry["sha256"][:12]})
            others = set(files) - {name}
            keep(Arrival(name, label, path, content, ways, entry, before, others, provenance))
        except InputError as error:
            intake.refused.append(str(error))
            if not before or before["cause"] != str(error):
                intake.newly_refused.append(str(error))
            _enter_refusal(lake, before, entry | {"cause": str(error)}, run_id)
            continue
        intake.read.append(name)
    for name, entry in known.items():
        if name not in files and entry["cause"]:  # a refused file that was taken away
            _enter_refusal(lake, entry, {"cause": None}, run_id)
    return intake


def _fingerprint(ways: Sequence[ReadOptions], limit_mb: float, source: str) -> str:
    """A file is read again when its options or the readers change."""
    stated = [way.model_dump_json(exclude_defaults=True) for way in ways]
    readers = code_version("documents" if source == RESULTS else "readers")
    return hashlib.sha256(repr([stated, limit_mb, readers]).encode()).hexdigest()[:12]


def _store(
    lake: Lake,
    entry: dict[str, Any],
    reading: Reading,
    misread: dict[str, Any] | None,
    provenance: Provenance,
) -> None:
    rows = reading.to_arrow()
    if len(rows):
        same = np.zeros(len(rows), np.int8)
        rows = rows.append_column(
            "file", pa.DictionaryArray.from_arrays(same, [entry["file"]], safe=False)
        )
        check_values(entry["source"], rows)
    first, last = reading.span or (None, None)
    entry = entry | {"start_utc": first, "end_utc": last, "rows": len(rows), "cause": None}
    entry |= {
        "duplicates": reading.duplicates,
        "left_out": reading.left_out,
        "note": "; ".join(reading.notes),
    }
    with lake.transaction(entry["source"], provenance) as change:
        merge_rows(lake, entry, rows, reading, misread, change)
        enter(lake, entry)


def _enter_refusal(
    lake: Lake, before: dict[str, Any] | None, update: dict[str, Any], run_id: str
) -> None:
    blank = {"revised_at": pd.Timestamp.now("UTC"), "rows": 0, "duplicates": 0, "note": ""}
    if (entry := (before or blank) | update) != before:
        with lake.transaction("input_files", Provenance(run_id, "")):
            enter(lake, entry)


def enter(lake: Lake, entry: dict[str, Any]) -> None:
    lake.sql.execute(
        "DELETE FROM input_files WHERE source = ? AND file = ?", [entry["source"], entry["file"]]
    )
    with lake.offered("entry", pa.Table.from_pylist([entry], schema("input_files"))):
        lake.sql.execute("INSERT INTO input_files BY NAME FROM entry")
