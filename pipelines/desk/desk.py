"""The desk's step: take in the news, plan what is due, and publish what has changed."""

import gc
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from datetime import date

import pandas as pd

from pipelines.desk.planner import QUARTER, Plan, Planner
from pipelines.desk.publishing import Publisher
from pipelines.desk.tables import LiveTables, Whose
from pipelines.desk.tracking import Alert, document_alerts, note_answers
from resources.desk.journal import Journal
from resources.desk.lease import RUN_ID, flush_journal
from resources.desk.working_copy import WorkingCopy
from resources.home import Home
from resources.inbox.overrides import load_overrides
from resources.inbox.uploads import QUIET_S, listing
from resources.lake.archive import ReadOnlyLake
from resources.lake.freshness import stale_input
from resources.lake.halts import set_halt
from resources.lake.store import Lake, Provenance, code_version
from resources.outbox.answering import Answerer
from resources.outbox.sending import write_out
from resources.outbox.withdrawing import describe_withdrawn, open_days
from windbid import days
from windbid.errors import SettingsError, WindbidError
from windbid.options import unknown
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.steps.withdrawals import withdrawals
from windbid.tables.validation import validated

INGESTED = "ingested"


class Desk:
    """Whoever uses `planner` holds `lock`. The caller holds the home's lease."""

    def __init__(
        self,
        home: Home,
        say: Callable[[str], None],
        lead: int | None = None,
        replayed: Sequence[date] = (),
    ) -> None:
        """A replay gives the only days to trade, and a `lead` in place of the settings' `lead_seconds`."""
        self.home, self.say, self._lead, self.replayed = home, say, lead, replayed
        self._settings_file, self.settings = self._state_of_settings(), home.settings()
        self.journal, self.lock = Journal(home), threading.RLock()
        self.journal.create()
        write_out(home, self.journal)
        self.answerer = Answerer(home, self.journal, self.settings, self._results_read())
        self.planner: Planner | None = None
        self._found: list[Alert] = []
        self.faults: dict[str, str] = {}
        """By part of the desk, what keeps it from working."""
        self.stepped_at: float | None = None
        """When the last step ended, by the machine's own steady clock."""
        self.plans_made = 0
        self.shown_plans: Mapping[Whose, Plan] = {}
        self.halts: Mapping[str, str] = {}
        """These two are replaced whole, so any thread may read them."""

    def _results_read(self) -> set[str]:
        with suppress(WindbidError), closing(ReadOnlyLake(self.home.lake)) as lake:
            return set(lake.read("input_files", "source = 'results'", columns=["sha256"])["sha256"])
        return set()

    def _state_of_settings(self) -> object:
        with suppress(OSError):
            return (state := self.home.settings_file.stat()).st_size, state.st_mtime_ns
        return None

    def load(self) -> Planner:
        """Make a new working copy from the lake and the journal. Nothing else is needed after a crash."""
        now, self.planner = days.now(), None
        self._ingest_if_outdated(now)
        copy, today = WorkingCopy(), days.day_at(now)
        with closing(ReadOnlyLake(self.home.lake)) as lake:
            copy.load(lake, self.journal, today)
        lead = self._lead or round(self.settings.desk.lead_seconds * days.SECOND)
        self.planner = Planner(
            LiveTables(self.home, self.settings, copy, today), lead, self.replayed
        )
        self._publisher, self._loaded_at = Publisher(self.planner, self.journal), now
        self._seen: dict[str, object] = {}
        gc.collect()  # the old copy's parts refer to each other, and might else stay for days
        return self.planner

    def _ingest_if_outdated(self, now: int) -> None:
        """The lake has the history, which a Dagster run brings up to date once a day."""
        from pipelines.graph.instance import open_lake
        from pipelines.graph.jobs import Runner

        last = self.journal.recall(INGESTED)
        if last and last["with"] == _made_with(self.settings) and 0 <= now - last["at"] < days.DAY:
            return
        with closing(open_lake(self.home)) as lake:
            flush_journal(self.home, lake, self.settings)
        for failure in Runner(self.home).run("ingest"):
            self.say(f"warning: {failure}")
        self.note_ingest(now, self.settings)

    def note_ingest(self, at: int, settings: Settings) -> None:
        self.journal.commit(memory={INGESTED: {"with": _made_with(settings), "at": at}})

    def flush(self) -> None:
        with closing(Lake(self.home.lake)) as lake:
            flush_journal(self.home, lake, self.settings)

    def step(self) -> bool:
        """Returns whether more is due at once. It walks one day whole at most, so that no gate waits."""
        with self.lock:
            try:
                is_busy = self._step(self.current_planner())
            except BaseException:
                self.planner = None  # its working copy may hold what the journal does not
                raise
            self.stepped_at = time.monotonic()
            return is_busy

    def current_planner(self) -> Planner:
        if (state := self._state_of_settings()) != self._settings_file:
            self._settings_file = state
            try:
                self.settings = self.answerer.settings = self.home.settings()
                self.planner = None
                self.faults.pop("settings", None)
            except SettingsError as error:
                self.faults["settings"] = f"The desk keeps to its earlier settings, as {error}"
        return self.planner or self.load()

    def _is_new(self, what: str, state: object) -> bool:
        is_new, self._seen[what] = self._seen.get(what, ()) != state, state
        return is_new

    def _step(self, planner: Planner) -> bool:
        tables, copy = planner.tables, planner.tables.copy
        tables.take_in()
        for number, name, note in self.journal.asked_halts():
            self.journal.answer_halt(number, self.halt(name, note))
        files = listing(self.home.overrides).sizes_and_times()
        if self._is_new("overrides", [files, copy.version("halts")]):
            planner.overrides = load_overrides(self.home, copy)
            self.halts = planner.overrides.halts
        now = days.now()
        is_busy = self._walk_what_is_due(planner, now)
        if self._is_new("results", copy.version("stated_results")):
            note_answers(self.journal, copy.read("stated_results"), now)
        if self._is_new("exported", copy.version("exported_bids")):
            self.answerer.exported = copy.read(
                "exported_bids", "delivery_date >= ?", open_days()[:1]
            )
        self._found = list(dict.fromkeys(self._alerts(planner, now)))
        if not is_busy and not 0 <= now - self._loaded_at < days.DAY:
            self.planner = None  # just after a step, when the next gate is furthest off
        return is_busy or self.planner is None

    def _walk_what_is_due(self, planner: Planner, now: int) -> bool:
        """The quick walks go first. Returns whether a whole one is left for the next step."""
        near, whole = planner.due_near(now), self._due_whole(planner, now)
        with_auction = {each for each in (*near, *whole) if planner.has_auction_near(*each, now)}
        quick = [each for each in near if each not in with_auction]
        # An auction is solved in both kinds of walk, and once is enough.
        slow = [each for each in near if each in with_auction and each not in whole]
        for whose in filter(None, (quick, slow)):
            self._walk(planner, whose, {})
        if whole:
            first = min(whole, key=lambda each: each not in with_auction)
            self._walk(planner, [first], {_whole_key(first): whole[first]})
        return len(whole) > 1

    def _due_whole(self, planner: Planner, now: int) -> dict[Whose, str]:
        """With the state that each is to be walked on."""
        news = dict(planner.tables.memory.changes), planner.overrides, self.plans_made
        if not self._is_new("whole", [now // days.MINUTE, news]):
            return {}
        states = {whose: planner.whole_state(*whose, now) for whose in planner.live_days(now)}
        return {
            w: state for w, state in states.items() if state != self.journal.recall(_whole_key(w))
        }

    def _walk(self, planner: Planner, whose: list[Whose], memory: dict[str, object]) -> None:
        now = days.now()
        planner.adopt(whose, planner.walk(whose, now, is_whole=bool(memory)), now)
        self._publisher.publish(whose, memory)
        self.plans_made, self.shown_plans = self.plans_made + 1, planner.plans
        for name in dict.fromkeys(name for name, _ in whose):
            self._publisher.write_setpoints(name)

    def halt(self, name: str, note: str | None) -> str:
        """Halt a portfolio, or without a note resume it. It needs no forecast. Returns what was done."""
        with self.lock:
            planner = self.current_planner()
            if name not in self.settings.portfolios:
                return unknown("portfolio", name, self.settings.portfolios)
            is_change, withdrawn = halt_in(planner, name, note)
            self._publisher.publish([w for w in planner.live_days(days.now()) if w[0] == name], {})
        if note is None:
            return f"{name} bids again." if is_change else f"{name} was not halted."
        what = f" Withdrawn: {describe_withdrawn(withdrawn)}." if len(withdrawn) else ""
        return f"{name} is halted until `windbid resume`.{what}"

    def all_alerts(self) -> list[Alert]:
        """Any thread may ask, even while a step is under way."""
        faults = [Alert(each, each, is_error=True) for each in self.faults.copy().values()]
        documents = document_alerts(self.journal, days.now(), sends=self.settings.desk.sends)
        return [*faults, *documents, *self._found]

    def _alerts(self, planner: Planner, now: int) -> Iterator[Alert]:
        tables, today = planner.tables, days.day_at(now)
        if self._is_new("quarter", now // QUARTER):
            dates = sorted({day for _, day in planner.live_days(now)})
            tables.memory.problems["ledger",] = stale_input(tables.run(dates), now)
        for (asset, *_), problems in tables.memory.problems.items():
            for each in problems:
                if each.needs_attention and each.delivery_date >= today:
                    yield _problem_alert(str(asset), each)
        refused = tables.copy.read("input_files", "cause IS NOT NULL")
        for source, file, cause in refused[["source", "file", "cause"]].to_numpy():
            with suppress(OSError):  # a file that is still being written may yet become whole
                if abs(time.time() - (self.home.inbox(source) / file).stat().st_mtime) > QUIET_S:
                    yield Alert(cause, cause, is_error=True)


def halt_in(planner: Planner, name: str, note: str | None) -> tuple[bool, pd.DataFrame]:
    """Halt or resume in the working copy. Returns whether that changed anything, and the withdrawals."""
    copy, now, parts = planner.tables.copy, days.now(), []
    is_change = set_halt(copy, name, note, Provenance(RUN_ID, ""))
    for day in open_days() if note is not None else ():
        plan = planner.plans.get((name, day))
        ledger = plan.rows if plan else copy.read_days("ledger", day, day)
        if len(rows := withdrawals(planner.record(day), name, ledger, note or "", now)):
            copy.append("order_record", validated("order_record", rows))
            parts.append(rows)
    return is_change, pd.concat(parts) if parts else pd.DataFrame()


def _made_with(settings: Settings) -> list[str]:
    return [code_version(), settings.digest()]


def _whole_key(whose: Whose) -> str:
    return repr(["walked whole", whose[0], str(whose[1])])


def _problem_alert(asset: str, problem: Problem) -> Alert:
    """It has the key that a run gives the same problem, so that only one of the two announces it."""
    text = f"{problem.portfolio}, {problem.delivery_date}: {problem.cause}"
    return Alert(repr((asset, problem)), text, problem.kind == "error")
