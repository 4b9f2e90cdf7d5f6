"""Writing the markets' documents: on request, and for each open gate in a live run."""

import shutil
import uuid
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from resources.desk.lease import desk_runs
from resources.files import write_whole
from resources.home import Home
from resources.lake.store import Lake, Provenance
from resources.outbox.formats import file_name
from windbid import days
from windbid.documents.orders import ClosedError
from windbid.errors import WindbidError
from windbid.problems import Problem, guarded
from windbid.report.export import StoredDay
from windbid.settings.home import Settings
from windbid.steps.exported_bids import Draft, Submitting, formats_of
from windbid.steps.outgoing import continuous_list
from windbid.tables.validation import validated


@dataclass
class Written:
    paths: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def outbox(home: Home, portfolio: str, day: date) -> Path:
    """It has a folder for each gate."""
    return home.out / "outbox" / file_name(portfolio) / str(day)


def open_orders_path(home: Home, portfolio: str, day: date) -> Path:
    return outbox(home, portfolio, day) / "continuous" / f"{day}_open_orders.json"


def export_documents(
    lake: Lake,
    settings: Settings,
    portfolio: str,
    strategy: str,
    day: date,
    formats: Collection[str],
    stem: Path,
) -> Written:
    """A file for each product. One that cannot be written stops no other, and leaves no older one behind."""
    done, whose = Written(), f"{portfolio}, {day}"
    with lake.locked():  # no run may change the bids, or write a later document, in between
        stored = StoredDay(lake.read, settings, portfolio, day)
        bids = stored.submitting(strategy, days.now())
        drafts = list(bids.drafts(formats))
        _remember(lake, bids, drafts, Provenance("", settings.digest()))
        for draft in drafts:
            for suffix in draft.suffixes:
                path = stem.with_name(_file(stem.name, draft.product, suffix))
                if draft.document and draft.document.suffix == suffix:
                    write_whole(path, draft.document.content)
                    done.paths.append(path)
                elif not isinstance(draft.fault, ClosedError):
                    path.unlink(missing_ok=True)
    for line, is_closed in _faults(drafts):
        # Earlier gates have closed on any ordinary afternoon.
        (done.notes if is_closed and done.paths else done.faults).append(f"{whose}: {line}")
    done.notes += [f"{whose}: {line}" for line in _notes(stored, bids, drafts, formats)]
    return done


def _notes(
    stored: StoredDay, bids: Submitting, drafts: list[Draft], formats: Collection[str]
) -> Iterator[str]:
    documents = {draft.product: draft.document for draft in drafts if draft.document}
    for kind in formats:
        if not any(draft.format == kind for draft in drafts):
            yield f"{bids.strategy} has no bids that go in the format {kind}"
    if documents and bids.is_study:
        yield "the day is over, so these files are for study; a market would reject them"
    elif documents:
        if bids.strategy not in _recorded(stored):
            yield "the day was first bid after its energy gate, so these bids build on a backtest"
        for product, document in documents.items():
            yield f"send {product} before {days.describe_instant(document.gate)}"
    yield from _by_line([(name, note) for name, each in documents.items() for note in each.notes])


def _by_line(said: list[tuple[str, str]]) -> list[str]:
    """Each line once, after the products that it is about."""
    products: dict[str, list[str]] = {}
    for product, line in said:
        products.setdefault(line, []).append(product)
    return [f"{', '.join(names)}: {line}" for line, names in products.items()]


def _faults(drafts: list[Draft]) -> Iterator[tuple[str, bool]]:
    """With whether it is only that a gate has closed."""
    for is_closed in (False, True):
        said = [
            (draft.product, f"not written: {draft.fault}")
            for draft in drafts
            if draft.fault and isinstance(draft.fault, ClosedError) == is_closed
        ]
        yield from ((line, is_closed) for line in _by_line(said))


def _file(stem: str, product: str, suffix: str) -> str:
    return f"{stem}_{file_name(product)}.{suffix}"


def _recorded(stored: StoredDay) -> set[str]:
    """The strategies whose day-before bids are in the record."""
    orders = stored.record.orders
    return set(orders["strategy"][orders["segment"] == "day_ahead"])


def _remember(lake: Lake, bids: Submitting, drafts: list[Draft], provenance: Provenance) -> None:
    """Before any file is there to be sent, so that every bid that may stand can be withdrawn."""
    if len(rows := bids.rows(drafts)):
        with lake.transaction("exported_bids", provenance) as change:
            lake.append("exported_bids", validated("exported_bids", rows))
            change.added, change.days = len(rows), str(bids.day)


def fill_outbox(
    home: Home, lake: Lake, settings: Settings, live_days: list[date], provenance: Provenance
) -> tuple[list[Path], list[Problem]]:
    """The folders of the recorded days' open gates, in each format that a portfolio has codes for."""
    folders, problems = list[Path](), list[Problem]()
    for name, _, rules in settings.portfolio_days(live_days):
        formats, strategy = formats_of(settings, name), settings.chosen_strategy(name)
        if not (formats and strategy):
            continue
        with guarded(problems, name, rules.day), lake.locked():
            stored = StoredDay(lake.read, settings, name, rules.day)
            if strategy not in _recorded(stored):
                continue
            bids = stored.submitting(strategy, days.now())
            if not (bids.is_study or desk_runs(home)):
                folder = outbox(home, name, rules.day)
                listed = open_orders_path(home, name, rules.day)
                if content := continuous_list(bids, stored.record.orders):
                    write_whole(listed, content)
                else:
                    listed.unlink(missing_ok=True)
                _fill_day(lake, bids, formats, folder, provenance, folders)
    return folders, problems


def _fill_day(
    lake: Lake,
    bids: Submitting,
    formats: list[str],
    parent: Path,
    provenance: Provenance,
    folders: list[Path],
) -> None:
    gates: dict[Path, list[Draft]] = {}
    for draft in bids.drafts(formats):
        if not isinstance(draft.fault, ClosedError):
            gates.setdefault(parent / gate_name(draft.gate), []).append(draft)
    for folder in parent.glob("gate_*"):
        if folder not in gates and folder.name > gate_name(bids.now):
            replace_folder(folder, {})  # its gate has moved, or has nothing left to bid
    whole = {at: drafts for at, drafts in gates.items() if all(each.document for each in drafts)}
    _remember(lake, bids, [each for drafts in whole.values() for each in drafts], provenance)
    for folder, drafts in gates.items():
        files = {
            _file(str(bids.day), d.product, d.document.suffix): d.document.content
            for d in drafts
            if d.document
        }
        replace_folder(folder, files if folder in whole else {})
    folders += whole
    if lines := [line for line, _ in _faults([d for drafts in gates.values() for d in drafts])]:
        raise WindbidError(f"{'; '.join(lines)}. The outbox has no file for that gate")


def gate_name(gate: int | None) -> str:
    return days.describe_instant(gate, "gate_%Y-%m-%d_%H%M") if gate else "balancing"


def replace_folder(folder: Path, files: dict[str, bytes]) -> None:
    """A reader finds all the old files, all the new ones or no folder, even after a crash."""
    for leftover in folder.parent.glob(f".{folder.name}.*"):
        shutil.rmtree(leftover, ignore_errors=True)
    new, old = (folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}") for _ in range(2))
    try:
        for name, content in files.items():
            write_whole(new / name, content)
        if folder.exists():
            folder.rename(old)
        if files:
            new.rename(folder)
    finally:
        for draft in (new, old):
            shutil.rmtree(draft, ignore_errors=True)
