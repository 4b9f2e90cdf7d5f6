"""Bringing a source's table up to date with its inbox folder, one file and one commit at a time."""

import hashlib
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from resources.home import Home
from resources.inbox.overlaps import Entry, forget_losses, freed_files
from resources.inbox.revisions import instant, merge_rows
from resources.inbox.rivals import rivalry
from resources.inbox.uploads import finished_part, listing
from resources.lake.store import Lake, Provenance, code_version
from windbid.errors import InputError, WindbidError
from windbid.problems import describe_fault, stops_everyone, storable
from windbid.readers.parsing.archives import is_unfinished, load_file
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.reading import Reading, read_source
from windbid.settings.files import options_for
from windbid.settings.home import Settings
from windbid.sources import SOURCES
from windbid.tables.validation import SchemaError, check_values, schema

RESULTS = "results"
INBOXES = (*SOURCES, RESULTS)
"""The folders of a home's inbox."""


@dataclass
class Intake:
    """What became of a source's files."""

    read: list[str] = field(default_factory=list)
    unchanged: int = 0
    refusals: dict[str, str] = field(default_factory=dict)
    """The message for each file that could not be read."""
    known_causes: Collection[str] = ()
    """The messages of the run before."""
    gone: list[str] = field(default_factory=list)
    """Files that were read once and are no longer there. Their rows stay."""

    @property
    def refused(self) -> list[str]:
        return list(self.refusals.values())

    @property
    def newly_refused(self) -> list[str]:
        return [cause for cause in self.refused if cause not in self.known_causes]


@dataclass(frozen=True)
class Arrival:
    """A file that is new or has changed."""

    name: str
    label: str
    modified_at: int
    content: bytes
    ways: list[ReadOptions]
    entry: dict[str, Any]
    """Its row of `input_files`, so far."""
    before: dict[str, Any] | None
    """The row that it had."""
    provenance: Provenance

    @property
    def seen_before(self) -> dict[str, Any] | None:
        """That row, if only the options or the readers have changed."""
        is_same = self.before is not None and self.before["sha256"] == self.entry["sha256"]
        return self.before if is_same else None


def inbox_files(folder: Path) -> dict[str, Path]:
    """The files to read, oldest first, by their path within the folder."""
    return {name: folder / name for name in listing(folder).states}


def ingest(
    home: Home,
    lake: Lake,
    settings: Settings,
    source: str,
    run_id: str,
    waiting: Collection[str] = (),
) -> Intake:
    """Bring a source's table up to date. The files in `waiting`, as `source/name`, are left for later."""
    inbox = Inbox(home, lake, settings, source, run_id, waiting)
    earlier = dict(inbox.known)
    for name in filter(is_unfinished, earlier):
        _withdraw(lake, inbox.known.pop(name), run_id)

    def keep(file: Arrival) -> None:
        reading = read_source(source, file.content, file.label, file.ways, settings.max_file_mb)
        standing, original = inbox.standing(), _original(file, earlier)
        is_new = not (original and original["rows"]) and not (file.before and file.before["rows"])
        if (
            is_new
            and not file.ways[0].duplicates
            and (cause := rivalry(lake, source, reading, standing))
        ):
            file.entry["read_with"] = ""  # it is tried again, as the cause lies in another file
            raise InputError(file.label, cause)
        if original:  # touching, copying or renaming a file makes it no later
            revised_at = instant(original["revised_at"])
        else:
            revised_at = reading.revised_at or file.modified_at
            taken = {instant(each["revised_at"]) for each in standing.values()}
            while revised_at in taken:  # of two with one time, the later to arrive wins
                revised_at += 1
        entry = file.entry | {"revised_at": revised_at}
        inbox.known[file.name] = _store(lake, entry, reading, file, standing)

    inbox.take_all(keep)
    if inbox.intake.read:  # these may have been refused over a file that has changed since
        rivals = [name for name in inbox.files if not inbox.known.get(name, {}).get("read_with")]
        for name in rivals:
            inbox.take(name, keep)
    if len(inbox.known) > 1:
        freed = freed_files(lake, source, inbox.standing())
        for name in reversed(inbox.files):
            if name in freed and not inbox.known[name]["cause"]:
                inbox.take(name, keep, again=True)
    return inbox.intake


def _original(file: Arrival, known: Mapping[str, Entry]) -> Entry | None:
    """The entry under which this content was stored before, in this file or another of its folder."""
    alike = (
        each
        for each in (known.get(file.name), *known.values())
        if each and each["sha256"] == file.entry["sha256"] and each["start_utc"]
        if Path(each["file"]).parent == Path(file.name).parent
    )
    return next(alike, None)


class Inbox:
    """One folder of the inbox, beside what `input_files` knows of it."""

    def __init__(
        self,
        home: Home,
        lake: Lake,
        settings: Settings,
        source: str,
        run_id: str,
        waiting: Collection[str] = (),
    ) -> None:
        self._lake, self._settings, self._source, self._run_id = lake, settings, source, run_id
        self._waiting, self._settings_hash = waiting, settings.digest()
        self.known = _entries(lake, source)
        self._folder = home.inbox(source)
        lying = lake.read("withdrawn_files", "source = ? AND is_in_inbox", [source], ["sha256"])
        self.withdrawn = set(lying["sha256"])
        """The hashes of the contents that are not read, under whatever name."""
        self._still_withdrawn: set[str] = set()
        states = listing(self._folder).states
        self.files = {storable(name): state for name, state in states.items()}
        self._misnamed = self.files.keys() - states.keys()
        self.intake = Intake(known_causes={entry["cause"] for entry in self.known.values()})

    def standing(self) -> dict[str, Entry]:
        """The entries of the files that are there."""
        return {name: entry for name, entry in self.known.items() if name in self.files}

    def take_all(self, keep: Callable[[Arrival], None]) -> Intake:
        """Have `keep` store each file that is new or changed. A bad file stops no other."""
        for name in self.files:
            self.take(name, keep)
        for name in sorted(self.known.keys() - self.files.keys()):
            if self.known[name]["rows"]:
                self.intake.gone.append(name)
            if self.known[name]["cause"]:  # a refused file that was taken away
                self._amend(name, {"cause": None, "read_with": ""})
        if not self._waiting and (left := sorted(self.withdrawn - self._still_withdrawn)):
            with self._lake.transaction("withdrawn_files", Provenance(self._run_id, "")):
                self._lake.sql.execute(
                    "UPDATE withdrawn_files SET is_in_inbox = false "
                    "WHERE source = ? AND list_contains(?, sha256)",
                    [self._source, left],
                )
        return self.intake

    def take(self, name: str, keep: Callable[[Arrival], None], *, again: bool = False) -> None:
        source, settings = self._source, self._settings
        path, modified_at = self._folder / name, self.files[name].st_mtime_ns // 1000
        if f"{source}/{name}" in self._waiting:
            return
        ways = options_for(settings.files, source, name)
        label, before = f"inbox/{source}/{name}", self.known.get(name)
        entry: dict[str, Any] = {"source": source, "file": name, "sha256": ""}
        entry["read_with"] = fingerprint(ways, settings.max_file_mb, source)
        if name in self._misnamed:
            self._refuse(entry, f"{label}: its name is not in UTF-8; rename it")
            return
        try:
            whole = load_file(path, label, settings.max_file_mb)
            if not (content := finished_part(path, whole)) and whole:
                return
            entry["sha256"] = hashlib.sha256(content).hexdigest()
            if entry["sha256"] in self.withdrawn:
                self._still_withdrawn.add(entry["sha256"])
                return
            if before and not again and all(before[key] == entry[key] for key in entry):
                self.intake.unchanged += 1
                if before["cause"]:
                    self.intake.refusals[name] = before["cause"]
                return
            provenance = Provenance(
                self._run_id, self._settings_hash, {label: entry["sha256"][:12]}
            )
            keep(Arrival(name, label, modified_at, content, ways, entry, before, provenance))
        except InputError as error:
            if path.exists():  # or else it was taken away meanwhile
                self._refuse(entry, storable(str(error)))
            return
        except Exception as error:
            is_the_lakes = isinstance(error, WindbidError) and not isinstance(error, SchemaError)
            if is_the_lakes or stops_everyone(error):
                raise
            # It is tried again, as the cause may not lie in the file.
            self._refuse(entry | {"read_with": ""}, storable(f"{label}: {describe_fault(error)}"))
            return
        self.intake.refusals.pop(name, None)
        self.intake.read.append(name)

    def _refuse(self, entry: dict[str, Any], cause: str) -> None:
        name, before = entry["file"], self.known.get(entry["file"])
        self.intake.refusals[name] = cause
        if before and entry["sha256"] != before["sha256"]:
            # Its rows stay, and are no misreading of the new content that a later run should remove.
            entry = entry | {"start_utc": None, "end_utc": None}
        self._amend(name, entry | {"cause": cause})

    def _amend(self, name: str, update: dict[str, Any]) -> None:
        blank = dict.fromkeys(schema("input_files").names) | {
            "rows": 0,
            "duplicates": 0,
            "note": "",
        }
        before = self.known.get(name)
        entry = (before or blank | {"revised_at": pd.Timestamp.now("UTC")}) | update
        if entry != before:
            with self._lake.transaction("input_files", Provenance(self._run_id, "")):
                enter(self._lake, entry)
            self.known[name] = entry


def fingerprint(ways: Sequence[ReadOptions], limit_mb: float, source: str) -> str:
    """A file is read again when its options or the readers change."""
    stated = [way.model_dump_json(exclude_defaults=True) for way in ways]
    readers = code_version("documents" if source == RESULTS else "readers")
    return hashlib.sha256(repr([stated, limit_mb, readers]).encode()).hexdigest()[:12]


def _store(
    lake: Lake,
    entry: dict[str, Any],
    reading: Reading,
    file: Arrival,
    standing: Mapping[str, Entry],
) -> dict[str, Any]:
    """Commit a file's rows with its entry, which is returned complete."""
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
        "warning": "; ".join(reading.warnings) or None,
        "contents": json.dumps(reading.areas()),
    }
    before = file.seen_before
    # It was not misread if it was never stored, or is only read again to fill what another has left.
    is_misread = before and before["start_utc"] and before["read_with"] != entry["read_with"]
    misread = before if is_misread else None
    with lake.transaction(entry["source"], file.provenance) as change:
        if file.before:
            forget_losses(lake, entry)
        merge_rows(lake, entry, rows, reading, misread, standing, change)
        enter(lake, entry)
    return entry


def _withdraw(lake: Lake, entry: Entry, run_id: str) -> None:
    """Take out an unfinished upload that an earlier release has stored."""
    source, name = entry["source"], entry["file"]
    with lake.transaction(source, Provenance(run_id, "")) as change:
        deleted = lake.sql.execute(f"DELETE FROM {source} WHERE file = ?", [name])
        change.removed = deleted.fetchall()[0][0]
        lake.sql.execute("DELETE FROM input_files WHERE source = ? AND file = ?", [source, name])


def _entries(lake: Lake, source: str) -> dict[str, dict[str, Any]]:
    """By file, a source's rows of `input_files`. Most sources have none."""
    if (source,) not in lake.ask("SELECT DISTINCT source FROM input_files"):
        return {}
    rows = lake.sql.execute("FROM input_files WHERE source = ?", [source]).to_arrow_table()
    return {entry["file"]: entry for entry in rows.to_pylist()}


def enter(lake: Lake, entry: dict[str, Any]) -> None:
    lake.sql.execute(
        "DELETE FROM input_files WHERE source = ? AND file = ?", [entry["source"], entry["file"]]
    )
    with lake.offered("entry", pa.Table.from_pylist([entry], schema("input_files"))):
        lake.sql.execute("INSERT INTO input_files BY NAME FROM entry")
