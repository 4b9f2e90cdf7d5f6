"""Which stored days a new run would compute differently, and why."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

import pandas as pd

from resources.lake.lineage import Lineage
from resources.lake.store import Lake
from resources.runs.stamps import WATCHED, InputState
from windbid.days import days_between, describe_days, today
from windbid.settings.home import Settings
from windbid.sources import SOURCES
from windbid.steps.needed_series import needed_series

REMEDY = "`windbid run --stale` brings them up to date"
MOST_FILES = 3
JUDGED_ON = [*SOURCES, *WATCHED, "real_awards", "home_files", "made_days", "settlements"]
_LAST: dict[str, list["Stale"]] = {}
Pending = Mapping[str, Sequence[tuple[date, str]]]
"""By portfolio, changes that no run has seen yet: the first day that each touches, and what it is."""


@dataclass(frozen=True)
class Stale:
    """A run of one portfolio's days."""

    portfolio: str
    first_day: date
    last_day: date
    cause: str

    @property
    def days(self) -> list[date]:
        return days_between(self.first_day, self.last_day)


def stale_days(lake: Lake, settings: Settings, pending: Pending | None = None) -> list[Stale]:
    """Of the days that have been run and are over. A run asks several times, so the last answer is kept."""
    newest = lake.ask(
        f"SELECT max(snapshot_id), arg_max(commit_extra_info, snapshot_id) FROM {lake.catalog.snapshots} "
        "WHERE list_contains(?, commit_message) GROUP BY commit_message ORDER BY 1",
        [JUDGED_ON],
    )
    state = repr((lake.folder, newest, settings.digest(), today(), pending))
    if (found := _LAST.get(state)) is None:
        found = _stale_days(lake, settings, pending)
        _LAST.clear()
        _LAST[state] = found
    return list(found)


def _stale_days(lake: Lake, settings: Settings, pending: Pending | None) -> list[Stale]:
    made, settled = _made(lake, settings), _settled(lake, settings)
    if not (days := sorted({day for _, day in (*made, *settled)})):
        return []
    state, lineage = InputState(lake, settings, days), Lineage(lake, settings)
    whole_runs = {day for _, day in made}
    found: list[Stale] = []
    for name in sorted({*settings.portfolios, *(name for name, _ in (*made, *settled))}):
        causes, wording = {}, _Wording(lineage, name)
        for day in days:
            if name not in settings.portfolios:
                reasons = ["it is no longer in the settings"] * (
                    (name, day) in made or (name, day) in settled
                )
            elif (name, day) in made:
                then, version = made[name, day]
                reasons = list(wording.of(then, state.parts(name, day), version, day))
            elif (name, day) in settled:
                reasons = ["it was made by an earlier release, or by a run of only some tables"]
            else:
                reasons = ["it has not been run"] * (day in whole_runs)
            if (name, day) in made or reasons:
                reasons += [what for first, what in (pending or {}).get(name, ()) if first <= day]
            causes[day] = "; ".join(reasons)
        found += _runs(name, causes)
    return found


def _span(settings: Settings) -> list[date]:
    return [settings.first_day, today() - timedelta(1)]


def _made(lake: Lake, settings: Settings) -> dict[tuple[str, date], tuple[dict[str, str], int]]:
    rows = lake.read_days("made_days", *_span(settings))
    whose = zip(rows["portfolio"], rows["delivery_date"].dt.date, strict=True)
    made = zip(map(json.loads, rows["stamp"]), rows["lake_version"], strict=True)
    return dict(zip(whose, made, strict=True))


def _settled(lake: Lake, settings: Settings) -> set[tuple[str, date]]:
    found = lake.ask(
        "SELECT DISTINCT portfolio, delivery_date FROM settlements WHERE delivery_date BETWEEN ? AND ?",
        _span(settings),
    )
    return set(found)


class _Wording:
    """The parts of one portfolio's stamps that differ, with the files that have come since."""

    def __init__(self, lineage: Lineage, name: str) -> None:
        self._lineage, self._name = lineage, name
        self._files: dict[str, list[tuple[str, int, date]]] = {}

    def of(
        self, then: Mapping[str, str], now: Mapping[str, str], version: int, day: date
    ) -> Iterator[str]:
        for part in sorted({*then, *now}):
            if then.get(part) == now.get(part):
                continue
            since = (
                file
                for file, stored, first in self._files_of(part)
                if stored > version and first <= day + timedelta(1)
            )
            files = list(dict.fromkeys(since))
            more = f" and {len(files) - MOST_FILES} more" * (len(files) > MOST_FILES)
            yield f"{part} changed" + f" by {', '.join(files[:MOST_FILES])}{more}" * bool(files)

    def _files_of(self, table: str) -> list[tuple[str, int, date]]:
        if table not in self._files:
            needs = needed_series(self._lineage.settings, self._name)
            own = [each for each in needs if each.table == table]
            rows, gone = self._lineage.meeting(own), self._lineage.lake.read("withdrawn_files")
            self._files[table] = [
                (
                    f"withdrawing inbox/{each['source']}/{each['file']}",
                    each["lake_version"] + 1,
                    date.min,
                )
                for each in gone.to_dict("records")
                if each["source"] in {need.source for need in own}
            ]
            self._files[table] += [
                (each["file"], each["version"], pd.Timestamp(each["first_utc"]).date())
                for each in rows.to_dict("records")
            ]
        return self._files[table]


def _runs(name: str, causes: Mapping[date, str]) -> Iterator[Stale]:
    numbered = enumerate(causes.items())
    for (_, cause), run in groupby(numbered, lambda n: (n[1][0].toordinal() - n[0], n[1][1])):
        if cause:
            days = [day for _, (day, _) in run]
            yield Stale(name, days[0], days[-1], cause)


def stale_notes(
    stale: Iterable[Stale], first: date = date.min, last: date = date.max
) -> dict[str, str]:
    """A sentence for each portfolio that has stale days between two days."""
    days, causes = defaultdict[str, list[date]](list), dict[str, str]()
    for each in stale:
        if within := [day for day in each.days if first <= day <= last]:
            days[each.portfolio] += within
            causes.setdefault(each.portfolio, each.cause)
    return {
        name: f"Stale: {describe_days(mine)}, as {causes[name]}. {REMEDY}."
        for name, mine in days.items()
    }
